//! Writing the folder, a chain at a time.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::Context;
use arrow::{
    array::RecordBatch,
    datatypes::SchemaRef,
    ipc::{
        CompressionType, MetadataVersion,
        writer::{FileWriter, IpcWriteOptions},
    },
};
use jiff::civil::Date;

use super::{
    CHAINS, Export, FLAGS, FORMAT, MANIFEST, Manifest, QUOTES, SURFACES, Summary, arrow_file, commit::Staging,
    export::Exporter, tables,
};
use crate::{fit::Flag, market::Quote, surface::Surface, wire};

/// A quick level. At the default one, packing a day's quotes takes half as long as fitting them.
const ZSTD_LEVEL: i32 = -1;

/// Writes a folder out of sight. What was there before stays until [`finish`](Self::finish).
pub struct FolderWriter {
    path: PathBuf,
    chains: TableWriter,
    surfaces: TableWriter,
    flags: TableWriter,
    quotes: TableWriter,
    summaries: Vec<Summary>,
    files: Vec<String>,
    // Last, so that the files are closed before it removes them.
    staging: Staging,
}

impl FolderWriter {
    /// Claims `path`, creating it if need be. The results are also written as each of `exports`.
    pub fn create(path: &Path, exports: &[Export]) -> anyhow::Result<Self> {
        let create = || {
            let staging = Staging::begin(path)?;
            let mut exports = exports.to_vec();
            exports.sort();
            exports.dedup();
            let mut files = Vec::new();
            let mut table = |name, schema, exports: &[Export], compression| {
                files.extend(exports.iter().map(|export| export.file(name)).chain([arrow_file(name)]));
                TableWriter::new(&staging, name, &schema, exports, compression)
            };
            // Not every Arrow reader decompresses, so only the table that is rectivol's own is compressed.
            let quote_schema = tables::quote_batch(Date::ZERO, &[])?.schema();
            anyhow::Ok(Self {
                path: path.into(),
                chains: table(CHAINS, tables::summary_batch(&[])?.schema(), &exports, None)?,
                surfaces: table(SURFACES, wire::surface_schema(), &exports, None)?,
                flags: table(FLAGS, wire::flag_schema(), &exports, None)?,
                quotes: table(QUOTES, quote_schema, &[], Some(CompressionType::ZSTD))?,
                summaries: Vec::new(),
                files,
                staging,
            })
        };
        create().with_context(|| unwritable(path))
    }

    /// Adds a chain. Its `quotes` are for the report, and may be empty.
    pub fn add(&mut self, surface: &Surface, flags: &[Flag], quotes: &[Quote]) -> anyhow::Result<()> {
        self.summaries.push(Summary::of(surface));
        (self.surfaces.write(&wire::surface_batch(surface)))
            .and_then(|()| self.flags.write(&wire::flag_batch(surface, flags)))
            .and_then(|()| self.quotes.write(&tables::quote_batch(surface.quote_date, quotes)?))
            .with_context(|| unwritable(&self.path))
    }

    /// Puts the new output in place of the old, and returns a summary of each chain.
    pub fn finish(mut self) -> anyhow::Result<Vec<Summary>> {
        let context = unwritable(&self.path);
        let finish = || {
            self.chains.write(&tables::summary_batch(&self.summaries)?)?;
            [self.chains, self.surfaces, self.flags, self.quotes].into_iter().try_for_each(TableWriter::finish)?;
            let written_by = concat!("rectivol ", env!("CARGO_PKG_VERSION")).into();
            let manifest = serde_json::to_string_pretty(&Manifest { format: FORMAT, written_by, files: self.files })?;
            writeln!(self.staging.create(MANIFEST)?, "{manifest}")?;
            self.staging.commit()?;
            anyhow::Ok(self.summaries)
        };
        finish().context(context)
    }
}

fn unwritable(path: &Path) -> String {
    format!("cannot write to {}", path.display())
}

struct TableWriter {
    arrow: FileWriter<BufWriter<File>>,
    exporters: Vec<Exporter>,
}

impl TableWriter {
    fn new(
        staging: &Staging,
        name: &str,
        schema: &SchemaRef,
        exports: &[Export],
        compression: Option<CompressionType>,
    ) -> anyhow::Result<Self> {
        let options = IpcWriteOptions::try_new(8, false, MetadataVersion::V5)?.try_with_compression(compression)?;
        let options = options.try_with_compression_level(compression.map(|_| ZSTD_LEVEL))?;
        let file = BufWriter::with_capacity(1 << 18, staging.create(&arrow_file(name))?);
        let exporters =
            exports.iter().map(|&export| Exporter::new(export, staging.create(&export.file(name))?, schema));
        let exporters = exporters.collect::<anyhow::Result<_>>()?;
        Ok(Self { arrow: FileWriter::try_new_with_options(file, schema, options)?, exporters })
    }

    fn write(&mut self, batch: &RecordBatch) -> anyhow::Result<()> {
        self.arrow.write(batch)?;
        self.exporters.iter_mut().try_for_each(|exporter| exporter.write(batch))
    }

    fn finish(self) -> anyhow::Result<()> {
        self.arrow.into_inner()?.flush()?;
        self.exporters.into_iter().try_for_each(Exporter::finish)
    }
}
