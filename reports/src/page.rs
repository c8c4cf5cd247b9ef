//! The page shell, and the blocks that a page is made of. It knows nothing of records.
//!
//! All text is escaped by the templates. The only markup that passes through is a chart's SVG.

use std::fmt;

use askama::Template;

use crate::chart::Style;

/// A self-contained page with an index.
#[derive(Debug, Template)]
#[template(path = "page.html")]
pub(crate) struct Page {
    pub(crate) title: String,
    pub(crate) summary: String,
    pub(crate) styles: Vec<Style>,
    pub(crate) sections: Vec<Section>,
}

/// A heading with its content. Sections and their parts are listed in the index.
#[derive(Debug)]
pub(crate) struct Section {
    pub(crate) id: String,
    pub(crate) title: String,
    pub(crate) blocks: Vec<Block>,
    pub(crate) parts: Vec<Section>,
}

impl Section {
    pub(crate) fn new(id: &str, title: &str, blocks: Vec<Block>) -> Self {
        Self { id: id.to_owned(), title: title.to_owned(), blocks, parts: Vec::new() }
    }
}

#[derive(Debug, Template)]
#[template(path = "block.html")]
pub(crate) enum Block {
    Text(String),
    /// Small print.
    Note(String),
    /// Something that a reader must not miss, followed by its details.
    Alert {
        severity: Severity,
        title: String,
        blocks: Vec<Block>,
    },
    /// A collapsible block, which starts closed. The hint shows while it is closed.
    Fold {
        title: String,
        hint: String,
        blocks: Vec<Block>,
    },
    Figure(Figure),
    /// Rendered SVG, shown at its own size.
    Diagram(String),
    Table(Table),
    Grid(Grid),
    /// Shell commands, a line each.
    Commands(Vec<String>),
    Findings(Vec<Finding>),
    Component(Box<dyn Component>),
    /// Pairs of a section's id and its name.
    Links {
        lead: &'static str,
        links: Vec<(String, String)>,
    },
}

/// A block that belongs to one kind of page and has its own template, such as a card of the
/// scorecard. It is shown as markup, so only a [`Template`], which escapes its text, may be one.
pub(crate) trait Component: fmt::Debug + fmt::Display {}

impl Block {
    pub(crate) fn fold(title: &str, blocks: Vec<Self>) -> Self {
        Self::Fold { title: title.to_owned(), hint: String::new(), blocks }
    }

    pub(crate) fn warning(title: &str, blocks: Vec<Self>) -> Self {
        Self::Alert { severity: Severity::Warning, title: title.to_owned(), blocks }
    }

    fn html(&self) -> askama::Result<String> {
        self.render()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Severity {
    Warning,
    Failure,
}

impl Severity {
    fn is_failure(self) -> bool {
        self == Self::Failure
    }
}

/// Charts that share a legend, a reading guide, a table and their commands.
#[derive(Debug)]
pub(crate) struct Figure {
    pub(crate) guide: String,
    pub(crate) legend: Vec<(Style, String)>,
    /// Rendered SVG, laid out two to a row.
    pub(crate) charts: Vec<String>,
    pub(crate) data: Table,
    pub(crate) replay: Vec<String>,
}

/// A wide table of one-character marks, each with a colour and a tooltip.
#[derive(Debug)]
pub(crate) struct Grid {
    /// The marks, each with its meaning as its hint.
    pub(crate) key: Vec<GridCell>,
    pub(crate) columns: Vec<String>,
    pub(crate) rows: Vec<GridRow>,
}

#[derive(Debug)]
pub(crate) struct GridRow {
    pub(crate) name: String,
    pub(crate) note: String,
    pub(crate) cells: Vec<GridCell>,
}

#[derive(Debug)]
pub(crate) struct GridCell {
    pub(crate) mark: &'static str,
    /// A class in the style sheet: `calm`, `cool`, `warm` or `loud`.
    pub(crate) tone: &'static str,
    pub(crate) hint: String,
}

/// A statement about one set of curves, linked to them.
#[derive(Debug)]
pub(crate) struct Finding {
    /// The id of the section that holds the evidence.
    pub(crate) target: String,
    /// The text of the link to `target`. There is no link if it is empty.
    pub(crate) link_text: String,
    pub(crate) conditions: String,
    pub(crate) simulated: bool,
    /// The opening words, which are shown in bold.
    pub(crate) lead: String,
    pub(crate) rest: String,
    /// Secondary sentences.
    pub(crate) notes: String,
}

#[derive(Debug, Template)]
#[template(path = "table.html")]
pub(crate) struct Table {
    columns: Vec<String>,
    /// How many leading columns identify a row. The others hold its values.
    key_columns: usize,
    prose: bool,
    groups: Vec<RowGroup>,
}

#[derive(Debug)]
struct RowGroup {
    title: String,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table whose cells, after the first `key_columns` of each row, are numbers.
    pub(crate) fn new(
        key_columns: usize,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let columns = columns.into_iter().map(Into::into).collect();
        Self { columns, key_columns, prose: false, groups: Vec::new() }
    }

    /// The same table with cells that read as text, and may wrap.
    pub(crate) fn prose(self) -> Self {
        Self { prose: true, ..self }
    }

    /// Adds a row under the heading `group`, which may be empty.
    pub(crate) fn push(&mut self, group: &str, row: Vec<String>) {
        match self.groups.last_mut() {
            Some(last) if last.title == group => last.rows.push(row),
            _ => self.groups.push(RowGroup { title: group.to_owned(), rows: vec![row] }),
        }
    }

    /// The table as a block, unless it has no rows.
    pub(crate) fn block(self) -> Option<Block> {
        (!self.groups.is_empty()).then_some(Block::Table(self))
    }
}
