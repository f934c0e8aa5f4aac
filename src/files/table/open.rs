//! From a path to the tables in it. Formats are told by their first bytes, never by their names.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

use anyhow::{Context, bail, ensure};

use super::{Table, columnar::Columnar, delimited::Delimited, json::Json, stream::Stream, workbook};
use crate::files::{ReadOptions, folder::written_in, text};

/// The endings of the files that are looked at inside a folder or a zip.
const ENDINGS: [&str; 20] = [
    "csv", "tsv", "tab", "psv", "txt", "dat", "json", "jsonl", "ndjson", "parquet", "pq", "arrow", "arrows", "ipc",
    "feather", "xlsx", "xlsm", "xls", "gz", "zip",
];
/// Folders and archives nest no deeper, so that a link to a parent ends.
const MAX_DEPTH: usize = 16;
/// How much of a file tells its format, and how much of a text its separator.
const MAGIC_BYTES: u64 = 512;
const HEAD_BYTES: u64 = 64 << 10;

pub(in crate::files) const STDIN: &str = "standard input";

/// Where a table came from.
#[derive(Debug, Clone)]
pub(in crate::files) struct Origin {
    /// For messages.
    pub name: String,
    /// Whether it was found in a folder, zip or workbook, which may hold other things too.
    pub is_member: bool,
}

type Found<'a> = dyn FnMut(&Origin, &dyn Table) -> anyhow::Result<()> + 'a;

/// Visits each table at `path`, in order of name. `-` is standard input.
pub(in crate::files) fn for_each_table(
    path: &Path,
    options: &ReadOptions,
    found: &mut Found<'_>,
) -> anyhow::Result<()> {
    if let Some((_, schema, batches)) = options.tables.iter().find(|table| table.0 == path) {
        let origin = Origin { name: path.display().to_string(), is_member: false };
        return found(&origin, &Columnar::Memory(schema.clone(), batches.clone()));
    }
    let mut walk = Walk { options, found };
    if path == Path::new("-") {
        let file = spooled(io::stdin().lock()).context("cannot read standard input")?;
        return walk.file(Origin { name: STDIN.into(), is_member: false }, file, 0);
    }
    walk.path(path, 0)
}

struct Walk<'a, 'b> {
    options: &'a ReadOptions,
    found: &'a mut Found<'b>,
}

impl Walk<'_, '_> {
    fn path(&mut self, path: &Path, depth: usize) -> anyhow::Result<()> {
        let unreadable = || format!("cannot read {}", path.display());
        ensure!(depth <= MAX_DEPTH, "{} is more than {MAX_DEPTH} folders deep", path.display());
        if !path.is_dir() {
            let file = File::open(path).and_then(|file| if path.is_file() { Ok(file) } else { spooled(file) });
            let origin = Origin { name: path.display().to_string(), is_member: depth > 0 };
            return self.file(origin, file.with_context(unreadable)?, depth);
        }
        let entries = fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut entries: Vec<_> = entries.with_context(unreadable)?;
        entries.sort();
        let output = written_in(path);
        for entry in entries {
            let name = entry.file_name().unwrap_or_default().to_string_lossy();
            let wanted = entry.is_dir() || (has_known_ending(&name) && !output.iter().any(|own| *own == name));
            if wanted && !is_hidden(&name) {
                self.path(&entry, depth + 1)?;
            }
        }
        Ok(())
    }

    fn file(&mut self, origin: Origin, file: File, depth: usize) -> anyhow::Result<()> {
        let name = origin.name.clone();
        let unreadable = || format!("cannot read {name}");
        ensure!(depth <= MAX_DEPTH, "{name} is packed more than {MAX_DEPTH} times");
        let mut stream = Stream { file, gzip: false, encoding: self.options.encoding };
        let outer = Format::of(&head(stream.bytes()?.take(MAGIC_BYTES)).with_context(unreadable)?);
        stream.gzip = outer == Format::Gzip;
        let format = Format::of(&head(stream.bytes()?.take(MAGIC_BYTES)).with_context(unreadable)?);
        if stream.gzip && format != Format::Text {
            return self.file(origin, spooled(stream.bytes()?).with_context(unreadable)?, depth + 1);
        }
        match format {
            Format::Zip => self.zip(origin, stream.file, depth),
            Format::OldWorkbook => self.workbook(origin, &stream.file),
            Format::Parquet => (self.found)(&origin, &Columnar::Parquet(stream.file)),
            Format::ArrowFile => (self.found)(&origin, &Columnar::ArrowFile(stream.file)),
            Format::ArrowStream => (self.found)(&origin, &Columnar::ArrowStream(stream.file)),
            Format::Unsupported(packing) => bail!("{name} is packed with {packing}; unpack it, or use gzip or zip"),
            Format::Text | Format::Gzip => {
                let head = text::repaired(&head(stream.text()?).with_context(unreadable)?);
                if Json::begins(&head) {
                    (self.found)(&origin, &Json::new(stream, &head, self.options).with_context(unreadable)?)
                } else {
                    (self.found)(&origin, &Delimited::new(stream, &head))
                }
            }
        }
    }

    fn zip(&mut self, origin: Origin, file: File, depth: usize) -> anyhow::Result<()> {
        let unreadable = || format!("cannot read {}", origin.name);
        let mut archive = zip::ZipArchive::new(&file).with_context(unreadable)?;
        let mut members: Vec<String> = archive.file_names().flatten().map(String::from).collect();
        if members.iter().any(|member| member.starts_with("xl/workbook.") || member == "content.xml") {
            return self.workbook(origin, &file);
        }
        members.retain(|member| has_known_ending(member) && !member.split('/').any(is_hidden));
        members.sort();
        for member in members {
            let unpacked = spooled(archive.by_name(&member).with_context(unreadable)?).with_context(unreadable)?;
            self.file(Origin { name: format!("{}/{member}", origin.name), is_member: true }, unpacked, depth + 1)?;
        }
        Ok(())
    }

    fn workbook(&mut self, origin: Origin, file: &File) -> anyhow::Result<()> {
        let sheets = workbook::sheets(file, self.options.sheet.as_deref());
        let sheets = sheets.with_context(|| format!("cannot read {}", origin.name))?;
        if let [(_, sheet)] = &sheets[..] {
            return (self.found)(&origin, sheet);
        }
        sheets.iter().try_for_each(|(name, sheet)| {
            (self.found)(&Origin { name: format!("{}, sheet {name}", origin.name), is_member: true }, sheet)
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Format {
    Text,
    Gzip,
    Zip,
    OldWorkbook,
    Parquet,
    ArrowFile,
    ArrowStream,
    Unsupported(&'static str),
}

impl Format {
    fn of(head: &[u8]) -> Self {
        match head {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            [0xd0, 0xcf, 0x11, 0xe0, ..] => Self::OldWorkbook,
            [b'P', b'A', b'R', b'1', ..] => Self::Parquet,
            [b'A', b'R', b'R', b'O', b'W', b'1', ..] => Self::ArrowFile,
            [0xff, 0xff, 0xff, 0xff, ..] => Self::ArrowStream,
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Self::Unsupported("zstd"),
            [0xfd, b'7', b'z', b'X', b'Z', ..] => Self::Unsupported("xz"),
            [b'7', b'z', 0xbc, 0xaf, ..] => Self::Unsupported("7-Zip"),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Self::Unsupported("bzip2"),
            _ if head.get(257..262) == Some(b"ustar") => Self::Unsupported("tar"),
            _ => Self::Text,
        }
    }
}

fn head(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    reader.take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok(head)
}

/// A copy on disk of what can be read only once.
fn spooled(mut reader: impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(&mut reader, &mut file)?;
    Ok(file)
}

fn has_known_ending(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, ending)| ENDINGS.iter().any(|known| known.eq_ignore_ascii_case(ending)))
}

/// Dot files, Office's lock files and the resource forks that macOS adds to a zip.
fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && name != ".") || name.starts_with("~$") || name == "__MACOSX"
}
