//! A text file that can be read from its start again and again.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek},
};

use flate2::read::MultiGzDecoder;

use crate::files::text;

pub(super) struct Stream {
    pub file: File,
    pub gzip: bool,
    pub encoding: Option<&'static encoding_rs::Encoding>,
}

impl Stream {
    pub fn bytes(&self) -> io::Result<impl BufRead + '_> {
        let mut file = &self.file;
        file.rewind()?;
        let bytes: Box<dyn Read> = if self.gzip { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        Ok(BufReader::with_capacity(64 << 10, bytes))
    }

    pub fn text(&self) -> io::Result<impl Read + '_> {
        text::decoded(self.bytes()?, self.encoding)
    }
}
