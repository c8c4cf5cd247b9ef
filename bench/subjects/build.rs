//! Links Berkeley DB, if its feature is on.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "berkeley-db")]
    link_berkeley_db();
}

#[cfg(feature = "berkeley-db")]
fn link_berkeley_db() {
    const SHIM: &str = "src/lock_hash/berkeley_db.c";
    println!("cargo::rerun-if-changed={SHIM}");
    match cc::Build::new().file(SHIM).try_compile("lockbench_bdb") {
        Ok(()) => println!("cargo::rustc-link-lib=db"),
        Err(_) => println!("cargo::error=`berkeley-db` needs a C compiler and db.h (libdb-dev)"),
    }
}
