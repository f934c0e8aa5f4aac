//! Generates the protobuf types with a compiler written in Rust, so that no `protoc` is needed.

use std::{error::Error, fs};

/// The messages that are also written and read as JSON.
const JSON: [&str; 7] = ["Surface", "Quality", "Root", "Dividend", "Expiry", "Flags", "Flag"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let mut files =
        fs::read_dir("proto/rectivol/v1")?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "proto"));
    files.sort();
    let mut config = prost_build::Config::new();
    for message in JSON {
        config.message_attribute(
            format!(".rectivol.v1.{message}"),
            "#[derive(serde::Serialize, serde::Deserialize)] #[serde(default)]",
        );
    }
    Ok(config.compile_fds(protox::compile(files, ["proto"])?)?)
}
