//! The output folder.

pub(super) const MANIFEST: &str = "rectivol.json";
