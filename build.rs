//! Generates the protobuf types with a compiler written in Rust, so that no `protoc` is needed.

use std::{error::Error, fs};

/// The schemas whose messages are also written and read as JSON.
const JSON: [&str; 2] = ["rectivol/v1/surface.proto", "rectivol/v1/flags.proto"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let mut files =
        fs::read_dir("proto/rectivol/v1")?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "proto"));
    files.sort();
    let schemas = protox::compile(files, ["proto"])?;
    let mut config = prost_build::Config::new();
    for message in schemas.file.iter().filter(|file| JSON.contains(&file.name())).flat_map(|file| &file.message_type) {
        config.message_attribute(
            format!(".rectivol.v1.{}", message.name()),
            "#[derive(serde::Serialize, serde::Deserialize)] #[serde(default)]",
        );
    }
    Ok(config.compile_fds(schemas)?)
}
