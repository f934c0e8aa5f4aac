//! Reading any chain of a folder, from any thread.

use std::{
    fs::File,
    io::BufReader,
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use anyhow::{Context, ensure};
use arrow::{array::RecordBatch, ipc::reader::FileReader};
use jiff::civil::Date;

use super::{CHAINS, FLAGS, FORMAT, MANIFEST, Places, QUOTES, SURFACES, Summary, arrow_file, commit, tables};
use crate::{
    files::guard::guarded,
    fit::Flag,
    market::{Quote, Symbol},
    surface::Surface,
    wire,
};

/// An output folder as it was when opened. Chains are known by their place in it.
pub struct Folder {
    summaries: Vec<Summary>,
    /// The place of each day's highest revision.
    places: Places,
    surfaces: Stored,
    flags: Stored,
    quotes: Stored,
}

impl Folder {
    /// Opens what `fit` or `demo` wrote.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let _lock = commit::lock(path, File::lock_shared);
        let shown = path.display();
        let manifest = commit::open(path, MANIFEST).with_context(|| {
            format!("{shown} is not an output folder; make one with `rectivol fit FILE --out {shown}`")
        })?;
        // Only the version is read, since a later format may change all the rest.
        let manifest: Option<serde_json::Value> = serde_json::from_reader(BufReader::new(manifest)).ok();
        let format = manifest.and_then(|manifest| manifest["format"].as_u64());
        let format = format.with_context(|| damaged(&path.join(MANIFEST)))?;
        ensure!(
            format <= FORMAT.into(),
            "{shown} is in format {format}, and this rectivol reads up to {FORMAT}; upgrade it"
        );

        let [chains, surfaces, flags, quotes] = [CHAINS, SURFACES, FLAGS, QUOTES].map(|name| Stored::open(path, name));
        let summaries = chains?.read(0, tables::summaries)?;
        let mut order: Vec<_> = (0..summaries.len()).collect();
        order.sort_by_key(|&place| summaries[place].revision);
        let mut places = Places::default();
        order.into_iter().for_each(|place| places.insert(summaries[place].underlying, summaries[place].date, place));
        Ok(Self { summaries, places, surfaces: surfaces?, flags: flags?, quotes: quotes? })
    }

    /// Every chain that stands, by underlying and date.
    pub fn chains(&self) -> impl Iterator<Item = (usize, &Summary)> {
        self.places.all().map(|place| (place, &self.summaries[place]))
    }

    /// The place of the chain of `date`, however its name is spelt.
    pub fn on(&self, underlying: Symbol, date: Date) -> Option<usize> {
        self.places.on(underlying, date)
    }

    /// The place of the latest chain before `date`, however its name is spelt.
    pub fn before(&self, underlying: Symbol, date: Date) -> Option<usize> {
        self.places.before(underlying, date)
    }

    /// The surface at `place`.
    pub fn surface(&self, place: usize) -> anyhow::Result<Surface> {
        let Summary { underlying, date, .. } = self.summaries[place];
        self.surfaces.read(place, |batch| {
            let surface = wire::surfaces_from_batch(batch).ok()?.pop()?;
            ((surface.underlying, surface.quote_date) == (underlying, date)).then_some(surface)
        })
    }

    /// The flags at `place`.
    pub fn flags(&self, place: usize) -> anyhow::Result<Vec<Flag>> {
        self.flags.read(place, |batch| {
            Some(wire::flags_from_batch(batch).ok()?.into_iter().flat_map(|part| part.flags).collect())
        })
    }

    /// The priced quotes at `place`.
    pub fn quotes(&self, place: usize) -> anyhow::Result<Vec<Quote>> {
        self.quotes.read(place, |batch| Some(tables::quotes(batch, &self.summaries[place])))
    }
}

struct Stored {
    path: PathBuf,
    reader: Mutex<FileReader<File>>,
}

impl Stored {
    fn open(folder: &Path, table: &str) -> anyhow::Result<Self> {
        let name = arrow_file(table);
        let path = folder.join(&name);
        let file = commit::open(folder, &name).with_context(|| format!("cannot read {}", path.display()))?;
        let reader = guarded(|| Ok(FileReader::try_new(file, None)?)).ok().with_context(|| damaged(&path))?;
        Ok(Self { path, reader: Mutex::new(reader) })
    }

    fn read<T>(&self, place: usize, decode: impl FnOnce(&RecordBatch) -> Option<T>) -> anyhow::Result<T> {
        let batch = guarded(|| {
            let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
            reader.set_index(place)?;
            Ok(reader.next().transpose()?)
        });
        batch.ok().flatten().and_then(|batch| decode(&batch)).with_context(|| damaged(&self.path))
    }
}

fn damaged(path: &Path) -> String {
    format!("{} is damaged, or was changed after it was written; run `rectivol fit` again", path.display())
}
