//! Decides which table each name stands for.
//!
//! `Item`, `item` and `Items` would hide a conflict if they were three tables. So they are one,
//! with a warning, unless each has a `table` line.

use std::collections::BTreeMap;

use lockbench_core::TableId;

use super::lexer::Token;
use super::parser::{ParsedFile, Statement, walk};
use super::remark::Remark;
use crate::plan::{MOST_TABLES, Table};

const DEFAULT_ROWS: u64 = 1_000;

pub(super) struct TableNames<'a> {
    pub(super) tables: Vec<Table>,
    /// The table that each spelling stands for.
    ids: BTreeMap<&'a str, TableId>,
}

impl<'a> TableNames<'a> {
    pub(super) fn new(source: &ParsedFile<'a>, warnings: &mut Vec<Remark>) -> Result<Self, Remark> {
        let mut names = Self { tables: Vec::new(), ids: BTreeMap::new() };
        for &(name, rows) in &source.tables {
            if names.ids.contains_key(name.text) {
                let problem = format!("table `{}` is declared twice; remove one line", name.text);
                return Err(name.position.remark(problem));
            }
            if let Some((other, _)) = names.alike(name.text) {
                warnings.push(name.position.remark(format!(
                    "`{}` and `{other}` differ only by case or a plural, but each is declared, so \
                     they are two tables and never conflict; if they are one, spell it one way",
                    name.text
                )));
            }
            names.add(name, rows.unwrap_or(DEFAULT_ROWS))?;
        }

        let mut used = Vec::new();
        for transaction in &source.transactions {
            walk(&transaction.body, &mut |statement| {
                if let Statement::Access(access) = statement {
                    used.push(access.table);
                }
            });
        }
        for &name in &used {
            if names.ids.contains_key(name.text) {
                continue;
            }
            let Some((other, id)) = names.alike(name.text) else {
                names.add(name, DEFAULT_ROWS)?;
                continue;
            };
            warnings.push(name.position.remark(format!(
                "`{}` and `{other}` differ only by case or a plural, so they are taken as one \
                 table; spell it one way, or declare both with `table` lines",
                name.text
            )));
            names.ids.insert(name.text, id);
            let shown = &mut names.tables[id.index()].name;
            if id.index() >= source.tables.len() && name.text.len() > shown.len() {
                name.text.clone_into(shown);
            }
        }

        for (&(name, _), id) in source.tables.iter().zip(0..) {
            if used.iter().all(|it| names.id(it) != TableId(id)) {
                let problem =
                    format!("no transaction uses table `{}`; check its spelling", name.text);
                warnings.push(name.position.remark(problem));
            }
        }
        Ok(names)
    }

    /// The table that a statement of the source names.
    pub(super) fn id(&self, name: &Token<'_>) -> TableId {
        self.ids[name.text]
    }

    fn add(&mut self, name: Token<'a>, rows: u64) -> Result<(), Remark> {
        if self.tables.len() == MOST_TABLES {
            let problem = format!("a file has {MOST_TABLES} tables at most; split it");
            return Err(name.position.remark(problem));
        }
        self.ids.insert(name.text, TableId(self.tables.len() as u8));
        self.tables.push(Table::new(name.text, rows));
        Ok(())
    }

    /// A known spelling that differs from `name` by case alone, or else by a plural too.
    fn alike(&self, name: &str) -> Option<(String, TableId)> {
        let name = name.to_lowercase();
        let known = || self.tables.iter().zip(0..).map(|(it, id)| (&it.name, TableId(id)));
        let by_plural = |other: &str| is_plural(other, &name) || is_plural(&name, other);
        let found = known().find(|(other, _)| other.to_lowercase() == name);
        let found = found.or_else(|| known().find(|(other, _)| by_plural(&other.to_lowercase())));
        found.map(|(other, id)| (other.clone(), id))
    }
}

fn is_plural(many: &str, one: &str) -> bool {
    let stem = one.strip_suffix('y');
    matches!(many.strip_prefix(one), Some("s" | "es"))
        || stem.is_some_and(|stem| many.strip_prefix(stem) == Some("ies"))
}
