//! Replacing output so that a run killed at any point leaves one whole result.
//!
//! A run writes into `.partial` inside the folder. Renaming that to `.ready` commits it. The files
//! then move up one by one; until they all have, readers look in `.ready` first, and the next run
//! finishes the move. Other files in the folder are left alone.

use std::{
    fs::{self, DirEntry, File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
    thread,
};

use anyhow::{Context, bail};

use super::{CHAINS, MANIFEST, Manifest, QUOTES, REPORT};

const PARTIAL: &str = ".partial";
const READY: &str = ".ready";

/// The files of a run that has not ended. Dropping it removes them.
#[derive(Debug)]
pub(super) struct Staging {
    folder: PathBuf,
    /// Held to keep a second run out.
    _claim: Option<File>,
    is_committed: bool,
}

impl Staging {
    pub fn begin(folder: &Path) -> anyhow::Result<Self> {
        fs::create_dir_all(folder)?;
        let _lock = lock(folder, File::lock);
        publish(folder)?;
        let partial = folder.join(PARTIAL);
        fs::create_dir_all(&partial)?;
        let claim = File::open(&partial).ok();
        if let Some(Err(TryLockError::WouldBlock)) = claim.as_ref().map(File::try_lock) {
            bail!("another run is writing there; wait for it, or choose another --out");
        }
        for left in fs::read_dir(&partial)? {
            fs::remove_file(left?.path())?;
        }
        Ok(Self { folder: folder.into(), _claim: claim, is_committed: false })
    }

    pub fn create(&self, name: &str) -> anyhow::Result<File> {
        // A user's own input could well have one of these names.
        let is_common = name.starts_with(QUOTES) || name.starts_with(CHAINS);
        if is_common && self.folder.join(name).exists() && !written_in(&self.folder).iter().any(|own| own == name) {
            bail!("it holds a {name} that rectivol did not write; move that, or choose another --out");
        }
        Ok(File::create(self.folder.join(PARTIAL).join(name))?)
    }

    pub fn commit(mut self) -> io::Result<()> {
        let partial = self.folder.join(PARTIAL);
        let files: Vec<_> = fs::read_dir(&partial)?.collect::<io::Result<_>>()?;
        // Together the files wait for the disk once, and not once each.
        thread::scope(|scope| {
            let sync = |file: &DirEntry| File::options().write(true).open(file.path())?.sync_all();
            let started = files.iter().map(|file| thread::Builder::new().spawn_scoped(scope, move || sync(file)));
            let started: Vec<_> = started.collect::<io::Result<_>>()?;
            started.into_iter().try_for_each(|thread| thread.join().unwrap_or(Err(io::ErrorKind::Other.into())))
        })?;
        let _lock = lock(&self.folder, File::lock);
        fs::rename(partial, self.folder.join(READY))?;
        self.is_committed = true;
        publish(&self.folder)
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if !self.is_committed {
            // What cannot be removed now is removed by the next run.
            let _ = fs::remove_dir_all(self.folder.join(PARTIAL));
        }
    }
}

/// Moves a committed run into place, and removes what only the run before it wrote.
fn publish(folder: &Path) -> io::Result<()> {
    let ready = folder.join(READY);
    if let Some(new) = manifest(&ready) {
        for name in &new.files {
            done_if_missing(fs::rename(ready.join(name), folder.join(name)))?;
        }
        for name in written_in(folder).iter().filter(|name| !new.files.contains(name) && *name != MANIFEST) {
            done_if_missing(fs::remove_file(folder.join(name)))?;
        }
        fs::rename(ready.join(MANIFEST), folder.join(MANIFEST))?;
    }
    done_if_missing(fs::remove_dir(ready))
}

fn manifest(folder: &Path) -> Option<Manifest> {
    serde_json::from_slice(&fs::read(folder.join(MANIFEST)).ok()?).ok()
}

/// The names of the files in `folder` that are rectivol's, if it is an output folder.
pub(in crate::files) fn written_in(folder: &Path) -> Vec<String> {
    let names = manifest(folder).map(|manifest| [manifest.files, vec![MANIFEST.into(), REPORT.into()]].concat());
    names.into_iter().flatten().filter(|name| !name.contains(['/', '\\'])).collect()
}

fn done_if_missing(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// Where a folder cannot be locked, as on Windows and some network mounts, runs go unguarded.
pub(super) fn lock(folder: &Path, how: fn(&File) -> io::Result<()>) -> Option<File> {
    File::open(folder).ok().filter(|folder| how(folder).is_ok())
}

/// Opens the committed version of one of a folder's files.
pub(super) fn open(folder: &Path, name: &str) -> io::Result<File> {
    File::open(folder.join(READY).join(name)).or_else(|_| File::open(folder.join(name)))
}

/// Writes a file beside `path` and renames it over it, so that `path` is never half written.
pub fn replace_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let replace = || {
        let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        // Made by hand, it gets the usual permissions and not a temporary file's private ones.
        let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        let mut buffered = io::BufWriter::new(&mut file);
        write(&mut buffered)?;
        buffered.flush()?;
        drop(buffered);
        file.as_file().sync_all()?;
        file.persist(path).map_err(|failure| failure.error)?;
        anyhow::Ok(())
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}
