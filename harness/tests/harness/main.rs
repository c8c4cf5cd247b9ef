//! The harness from outside: topologies, real threads and results folders.

mod folder;
mod host;
mod old_records;
mod topology;

use std::fs;
use std::path::Path;

/// Writes a file under `root`, and the folders that lead to it.
fn put(root: &Path, path: &str, contents: impl AsRef<[u8]>) {
    let path = root.join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, contents).unwrap();
}
