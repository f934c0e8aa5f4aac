//! Bytes to UTF-8 with `\n` line ends, however they were saved.

use std::{
    fs,
    io::{self, BufRead, Read},
    path::Path,
};

use anyhow::Context;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Reads a small text file whole, whatever its byte-order mark, encoding and line ends.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    let read = || {
        let mut bytes = Vec::new();
        decoded(&fs::read(path)?[..], None)?.read_to_end(&mut bytes)?;
        io::Result::Ok(repaired(&bytes))
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Decodes by the byte-order mark, else by `encoding`, else as UTF-16 if it looks so. Other
/// bytes pass as they are, for [`repaired`].
pub(super) fn decoded(mut bytes: impl BufRead, encoding: Option<&'static Encoding>) -> io::Result<impl Read> {
    let encoding = encoding.or(unmarked_utf16(bytes.fill_buf()?));
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(encoding).bom_override(true).utf8_passthru(true).strip_bom(true);
    Ok(UnixLines { inner: builder.build(bytes), after_return: false })
}

fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = || head.chunks_exact(2).take(64);
    let mostly_zero = |at: usize| 4 * pairs().filter(|pair| pair[at] == 0).count() > 3 * pairs().count();
    match (mostly_zero(0), mostly_zero(1)) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}

/// UTF-8 where it is valid, and Windows-1252 for the bytes that are not.
pub(super) fn repaired(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text
}

struct UnixLines<R> {
    inner: R,
    after_return: bool,
}

impl<R: Read> Read for UnixLines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.inner.read(buffer)?;
            if read == 0 || !(self.after_return || buffer[..read].contains(&b'\r')) {
                return Ok(read);
            }
            let mut kept = 0;
            for index in 0..read {
                let byte = buffer[index];
                if !(self.after_return && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_return = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
        let saved = [
            "\u{feff}café = 1\r\nb = 2\r\n".as_bytes().to_vec(),
            b"caf\xe9 = 1\rb = 2\r".to_vec(),
            utf16("\u{feff}café = 1\r\nb = 2\n", u16::to_le_bytes),
            utf16("\u{feff}café = 1\nb = 2\n", u16::to_be_bytes),
            utf16("café = 1\nb = 2\n", u16::to_le_bytes),
        ];
        for bytes in saved {
            let file = tempfile::NamedTempFile::new().unwrap();
            fs::write(&file, bytes).unwrap();
            assert_eq!(read_text(file.path()).unwrap(), "café = 1\nb = 2\n");
        }
    }
}
