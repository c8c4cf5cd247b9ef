//! Saves a file so that a reader sees either the old contents or the whole of the new.

use std::path::{Path, PathBuf};
use std::{fs, io, process};

/// The file in a folder that holds its report, or its index.
pub(crate) const PAGE_FILE: &str = "index.html";

/// Why a report could not be saved.
#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}; choose a writable folder with --out", path.display())]
pub struct WriteError {
    pub(crate) path: PathBuf,
    pub(crate) cause: io::Error,
}

/// Puts `text` at `path` in one step.
pub(crate) fn save(path: &Path, text: askama::Result<String>) -> Result<(), WriteError> {
    let draft = path.with_file_name(format!(".draft.{}", process::id()));
    let attempt = || {
        let text = text.map_err(io::Error::other)?;
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(&draft, text)?;
        fs::rename(&draft, path)
    };
    attempt().map_err(|cause| {
        // The draft may never have been created.
        let _ = fs::remove_file(&draft);
        WriteError { path: path.to_owned(), cause }
    })
}
