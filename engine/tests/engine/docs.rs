//! Keeps the manual equal to the code. With `UPDATE_DOCS=1` these tests rewrite it instead.

use std::fmt::Write;
use std::path::Path;

use lockbench_engine::protocols;

/// Checks the part of a page between `<!-- NAME -->` and `<!-- /NAME -->`.
fn keep_equal(page: &str, name: &str, wanted: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs").join(page);
    let text = std::fs::read_to_string(&path).unwrap().replace("\r\n", "\n");
    let (open, close) = (format!("<!-- {name} -->\n"), format!("<!-- /{name} -->"));
    let (before, rest) = text.split_once(&open).expect("the opening mark");
    let (found, after) = rest.split_once(&close).expect("the closing mark");
    let wanted = wanted.replace("\r\n", "\n");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, [before, &open, &wanted, &close, after].concat()).unwrap();
    } else {
        let remedy = "UPDATE_DOCS=1 cargo test -p lockbench-engine docs";
        assert!(found == wanted, "the {name} in docs/{page} is out of date; run `{remedy}`");
    }
}

#[test]
fn the_support_table_is_the_catalogue() {
    let mut table =
        "| Protocol | Isolation | Bytes a row | In short |\n|---|---|--:|---|\n".to_owned();
    for about in protocols::ALL {
        let names = [&[about.name], about.aliases].concat().join("`, `");
        let (isolation, bytes) = (about.isolation.name(), about.row_overhead_bytes);
        writeln!(table, "| `{names}` | {isolation} | {bytes} | {} |", about.summary).unwrap();
    }
    keep_equal("protocols.md", "support table", &table);
}

#[test]
fn the_guide_shows_the_example_protocol() {
    let code = include_str!("../../../examples/extension/src/eager.rs");
    keep_equal("extending.md", "example protocol", &format!("```rust\n{code}```\n"));
}
