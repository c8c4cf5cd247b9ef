//! The page of a lock plan: the graph of some transactions as written, and as planned.
//!
//! It is given plain data, and knows nothing of how a plan is made.

use std::io;
use std::path::Path;

use askama::Template;

use crate::output::{WriteError, save};
use crate::page::{Block, Page, Section, Table};

/// The most transactions to draw, since a wider graph would be unreadable.
const MAX_CHAINS: usize = 40;
/// Characters that fit in a node.
const LABEL_CHARACTERS: usize = 22;
const NODE_WIDTH: usize = 168;
const NODE_HEIGHT: usize = 24;
const COLUMN_WIDTH: usize = 244;
const ROW_HEIGHT: usize = 36;
const MARGIN: usize = 16;
const HEADING_HEIGHT: usize = 44;

/// Everything on the page. Every string is shown as text.
#[derive(Clone, Debug, Default)]
pub struct PlanPage {
    /// What was planned, such as a file's name.
    pub name: String,
    /// The outcome, in a sentence or two.
    pub summary: String,
    /// What to warn of.
    pub warnings: Vec<String>,
    /// The transactions under plain two-phase locking.
    pub before: Graph,
    /// Each possible deadlock, as a line for each transaction in it.
    pub deadlocks: Vec<Vec<String>>,
    /// The transactions under the plan.
    pub after: Graph,
    /// The plan as a table. The first row names the columns.
    pub table: Vec<Vec<String>>,
    /// Sentences on the plan: its score, its check, and what it leaves out.
    pub notes: Vec<String>,
}

/// An SLW-graph, as in Brook-2PL: a chain of locks and operations for each transaction, and w-edges
/// between the locks that can wait for each other.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    /// One for each transaction.
    pub chains: Vec<Chain>,
    /// The w-edges to draw.
    pub edges: Vec<Edge>,
}

/// One transaction's nodes, in order.
#[derive(Clone, Debug)]
pub struct Chain {
    /// The transaction's name.
    pub name: String,
    /// A few words under it.
    pub note: String,
    /// Each with its label.
    pub nodes: Vec<(Node, String)>,
}

/// The kind of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    /// A shared lock.
    Shared,
    /// An exclusive lock.
    Exclusive,
    /// A lock that is never refused.
    Uncontested,
    /// A statement, or a loop of them.
    Operation,
    /// An early release.
    Release,
}

/// A w-edge. Each end is the place of a chain, and of a node in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edge {
    /// Whether it is part of a deadlock, in which `from` waits for `to`.
    pub on_cycle: bool,
    /// One end.
    pub from: (usize, usize),
    /// The other end. In the same chain, it stands for a second instance.
    pub to: (usize, usize),
}

impl PlanPage {
    /// Saves the page as one self-contained file.
    pub fn write(&self, path: &Path) -> Result<(), WriteError> {
        save(path, self.page().map_err(askama::Error::custom).and_then(|page| page.render()))
    }

    fn page(&self) -> io::Result<Page> {
        let mut written = Vec::new();
        if !self.warnings.is_empty() {
            let each = self.warnings.iter().cloned().map(Block::Text).collect();
            written.push(Block::warning("Warnings", each));
        }
        written.extend(self.before.blocks(
            "Each column is a transaction, read downwards: S and X are its shared and exclusive \
             locks, and pale ones can never be refused. Grey lines join locks on one table, which \
             may wait for each other. A red arrow is a wait in a deadlock, from the lock wanted to \
             the lock held; one that returns to its own column is for a second instance.",
        )?);
        let mut cycles = Table::new(1, ["Deadlock", "Each waits for the next"]).prose();
        for (number, waits) in (1..).zip(&self.deadlocks) {
            let first = |at: usize| if at == 0 { format!("{number}") } else { String::new() };
            (0..).zip(waits).for_each(|(at, wait)| cycles.push("", vec![first(at), wait.clone()]));
        }
        written.extend(cycles.block());

        let mut table = Table::new(1, self.table.first().into_iter().flatten().cloned()).prose();
        self.table.iter().skip(1).for_each(|row| table.push("", row.clone()));
        let mut planned: Vec<_> = table.block().into_iter().collect();
        planned.extend(self.notes.iter().cloned().map(Block::Text));
        planned.extend(self.after.blocks(
            "A lock now covers all the rows that its transaction uses in that table, taken in the \
             order of their keys. Each release cuts the transaction into another piece. Whatever \
             is not released is held until the commit.",
        )?);
        Ok(Page {
            title: format!("Lock plan for {}", self.name),
            summary: self.summary.clone(),
            styles: Vec::new(),
            sections: vec![
                Section::new("as-written", "As written", written),
                Section::new("plan", "The plan", planned),
            ],
        })
    }
}

impl Graph {
    fn blocks(&self, guide: &str) -> io::Result<Vec<Block>> {
        let chains = &self.chains[..self.chains.len().min(MAX_CHAINS)];
        let rows = chains.iter().map(|chain| chain.nodes.len()).max().unwrap_or(0);
        let mut edges = self.edges.clone();
        edges.retain(|edge| edge.from.0.max(edge.to.0) < chains.len());
        edges.sort();
        edges.dedup();
        let (width, height) = (left(chains.len()), top(rows));
        let has_cycle = edges.iter().any(|edge| edge.on_cycle);
        let svg = GraphSvg { chains, edges, has_cycle, width, height }
            .render()
            .map_err(io::Error::other)?;
        let mut blocks = vec![Block::Diagram(svg), Block::Note(guide.to_owned())];
        if chains.len() < self.chains.len() {
            blocks.push(Block::Note(format!("Only the first {MAX_CHAINS} are drawn.")));
        }
        Ok(blocks)
    }
}

#[derive(Template)]
#[template(path = "graph.svg")]
struct GraphSvg<'a> {
    chains: &'a [Chain],
    edges: Vec<Edge>,
    has_cycle: bool,
    width: usize,
    height: usize,
}

fn left(column: usize) -> usize {
    MARGIN + column * COLUMN_WIDTH
}

fn top(row: usize) -> usize {
    MARGIN + HEADING_HEIGHT + row * ROW_HEIGHT
}

fn shortened(label: &str) -> String {
    match label.chars().count() {
        ..=LABEL_CHARACTERS => label.to_owned(),
        _ => label.chars().take(LABEL_CHARACTERS - 1).chain(['…']).collect(),
    }
}

impl Node {
    fn class(self) -> &'static str {
        match self {
            Self::Shared => "shared",
            Self::Exclusive => "exclusive",
            Self::Uncontested => "free",
            Self::Operation => "operation",
            Self::Release => "release",
        }
    }
}

impl Edge {
    /// A curve between the facing sides of its nodes, or a loop on the right of their column.
    fn path(&self) -> String {
        const REACH: usize = (COLUMN_WIDTH - NODE_WIDTH) * 2 / 3;
        // An arrow leaves below the middle and arrives above it, so that opposite ones never
        // overlap.
        let skew = if self.on_cycle { 5 } else { 0 };
        let end = |(column, row): (usize, usize), other: usize| {
            let (x, y) = (left(column), top(row) + NODE_HEIGHT / 2);
            if other < column {
                (x, x - REACH, y)
            } else {
                (x + NODE_WIDTH, x + NODE_WIDTH + REACH, y)
            }
        };
        let ((x0, pull0, y0), (x1, pull1, y1)) =
            (end(self.from, self.to.0), end(self.to, self.from.0));
        let (y0, y1) = (y0 + skew, y1 - skew);
        format!("M{x0} {y0}C{pull0} {y0} {pull1} {y1} {x1} {y1}")
    }
}
