//! Tells the path of a file from the name of something built in.

use std::path::Path;

/// Whether `typed` is meant as a path.
pub(crate) fn is_file(typed: &str) -> bool {
    ends_in(typed, "toml") || ends_in(typed, "tx")
}

/// Whether the path `typed` has this extension, in any letter case.
pub(crate) fn ends_in(typed: &str, wanted: &str) -> bool {
    Path::new(typed).extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}
