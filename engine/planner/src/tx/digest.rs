//! Identifies a file by what it says, so that the results of two versions are never pooled.

use std::collections::BTreeSet;

use super::lexer::{Line, TokenKind};
use crate::plan::Table;

/// A checksum of the tokens, and of how the lines nest. Comments, blank lines, spacing, the width
/// of an indent and letter case do not change it.
///
/// Records store it, so a file must have the same digest in every release.
pub(super) fn of(lines: &[Line<'_>], tables: &[Table]) -> String {
    let indents = Vec::from_iter(BTreeSet::from_iter(lines.iter().map(|line| line.indent)));
    // Case matters only in a file that declares two tables which differ in nothing else.
    let names = BTreeSet::from_iter(tables.iter().map(|table| table.name.to_lowercase()));
    let ignores_case = names.len() == tables.len();
    let mut hasher = crc32fast::Hasher::new();
    for line in lines {
        let depth = indents.partition_point(|&indent| indent < line.indent);
        hasher.update(format!("\n{depth}").as_bytes());
        for token in &line.tokens {
            hasher.update(b" ");
            if ignores_case && token.kind == TokenKind::Word {
                hasher.update(token.text.to_lowercase().as_bytes());
            } else {
                hasher.update(token.text.as_bytes());
            }
        }
    }
    format!("{:08x}", hasher.finalize())
}
