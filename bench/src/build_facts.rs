//! How this binary was built, to be stored with its results.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hasher};
use std::sync::LazyLock;

use lockbench_harness::record::Build;

pub(crate) fn build() -> Build {
    // A version number does not change with an edit, but the binary does.
    static ID: LazyLock<u32> = LazyLock::new(|| {
        let mut hasher = DefaultHasher::new();
        hasher.write(&fs::read("/proc/self/exe").unwrap_or_default());
        hasher.finish() as u32
    });
    // The versions come from our own lock file, which does not govern a program that depends on us.
    let locked =
        option_env!("CARGO_PRIMARY_PACKAGE").map_or("", |_| env!("LOCKBENCH_DEPENDENCIES"));
    let mut dependencies = BTreeMap::<String, String>::new();
    for (name, version) in locked.split(' ').filter_map(|d| d.split_once('=')) {
        let versions = dependencies.entry(name.to_owned()).or_default();
        versions.extend([if versions.is_empty() { "" } else { ", " }, version]);
    }
    Build {
        id: format!("{:08x}", *ID),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        rustc: env!("LOCKBENCH_RUSTC").to_owned(),
        target: env!("LOCKBENCH_TARGET").to_owned(),
        profile: env!("LOCKBENCH_PROFILE").to_owned(),
        rustflags: env!("LOCKBENCH_RUSTFLAGS").to_owned(),
        dependencies,
    }
}
