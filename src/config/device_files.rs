//! Opens the files of `device_files`.

use std::path::{Path, PathBuf};

use crate::{
    rules::{DeviceFile, DeviceFileFormat},
    source::{Node, Problem, Table, read_bytes},
};

/// NetBox's export of 100,000 devices with every column takes about half of this.
const MAX_FILE_MIB: u64 = 64;

/// Reads each file when it is wanted. One that cannot be read is reported, and left out.
pub fn open(root: &mut Table) -> impl Iterator<Item = DeviceFile> {
    let nodes = root.node("device_files").map(Node::items);
    nodes.into_iter().flatten().filter_map(|node| {
        let path: PathBuf = node.parse()?;
        let bytes = read_bytes(&path, MAX_FILE_MIB)
            .map_err(|error| Problem::new(format!("`device_files`: {error}")));

        Some(DeviceFile {
            bytes: node.check(bytes)?,
            format: format_of(&path),
            name: path.display().to_string(),
        })
    })
}

/// Spreadsheets also save `.txt` and `.tsv`, so whatever is not TOML is CSV.
fn format_of(path: &Path) -> DeviceFileFormat {
    match path.extension() {
        Some(ending) if ending.eq_ignore_ascii_case("toml") => DeviceFileFormat::Toml,
        _ => DeviceFileFormat::Csv,
    }
}
