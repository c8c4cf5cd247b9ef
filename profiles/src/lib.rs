//! The experiments, claims, counter groups and machine profiles that ship with lockbench.
//!
//! Each is a TOML file, and the build embeds every file that it finds in the folder for that kind.
//! A user's own file is read by the same code, and checked as strictly.

#![forbid(unsafe_code)]

pub mod claims;
pub mod counters;
mod document;
pub mod experiment;
mod kind;
pub mod machine;
mod paper;
#[doc(hidden)]
pub mod prices;
mod quantity;

pub use document::{Place, ProfileError};
#[doc(hidden)]
pub use kind::FileKind;

/// The name and bytes of each file in one folder.
type Embedded = &'static [(&'static str, &'static [u8])];

/// A name in its canonical spelling: trimmed, in lower case, and with `-` for `_`.
fn normalized(name: &str) -> String {
    name.trim().to_lowercase().replace('_', "-")
}

/// A value in its canonical spelling. A number stays as it is, since `1_000` is not `1-000`.
fn normalized_value(value: &str) -> String {
    let value = value.trim();
    if value.starts_with(char::is_alphabetic) { normalized(value) } else { value.to_owned() }
}
