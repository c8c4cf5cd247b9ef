//! The `.tx` language, in which users describe their own transactions.
//!
//! It is the language of the listings in the Brook-2PL paper. A file says which rows a transaction
//! uses and what their keys follow from, and not what it computes. It compiles to ordinary
//! [`Procedure`]s, so it can be [planned](crate::plan), and run as a workload under any protocol.
//! `docs/planning.md` is the reference.
//!
//! ```
//! use lockbench_planner::tx::TxFile;
//!
//! let file = TxFile::parse(
//!     "table Branch rows=10
//!      Transaction Deposit(id):
//!        a = Read(Account, id)
//!        Write(Branch, a.branch)",
//! )?;
//! assert_eq!(file.procedures()[0].steps[1].keys_from, [0]);
//! # Ok::<(), lockbench_planner::tx::Remark>(())
//! ```

pub mod code;
mod compile;
mod digest;
mod expression;
mod lexer;
mod parser;
pub mod random;
mod remark;
mod steps;
mod tables;
#[cfg(test)]
mod tests;

use lockbench_core::procedure::Procedure;

use crate::plan::Table;
use code::Code;

pub use remark::Remark;

/// The tables and transactions of one file.
#[derive(Clone, Debug)]
pub struct TxFile {
    tables: Vec<Table>,
    procedures: Vec<Procedure>,
    /// The compiled statements of each procedure.
    pub code: Vec<Code>,
    warnings: Vec<Remark>,
    digest: String,
}

impl TxFile {
    /// The largest file that should be read.
    pub const LIMIT_MIB: u64 = 1;

    /// Reads text whose lines end in `\n`. It stops at the first thing that it does not understand.
    pub fn parse(text: &str) -> Result<Self, Remark> {
        let lines = lexer::lines(text)?;
        let source = parser::parse(&lines)?;
        let mut warnings = Vec::new();
        let names = tables::TableNames::new(&source, &mut warnings)?;
        let (mut procedures, mut code) = (Vec::new(), Vec::new());
        for transaction in &source.transactions {
            let mut compiled = compile::compile(transaction, &names, &mut warnings)?;
            let mut procedure = Procedure::new(transaction.name.text, steps::split(&mut compiled));
            procedure.ad_hoc = transaction.dynamic;
            procedures.push(procedure);
            code.push(compiled);
        }
        warnings.sort();
        let digest = digest::of(&lines, &names.tables);
        Ok(Self { tables: names.tables, procedures, code, warnings, digest })
    }

    /// Equal for two files that differ only in comments, layout and letter case.
    #[doc(hidden)]
    pub fn digest(&self) -> &str {
        &self.digest
    }

    /// Its tables, declared or not.
    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    /// Its transactions, in order.
    pub fn procedures(&self) -> &[Procedure] {
        &self.procedures
    }

    /// The line on which a step of the procedure at `index` starts.
    pub fn line_of(&self, index: usize, step: usize) -> Option<usize> {
        let statements = &self.code.get(index)?.statements;
        statements.iter().find(|statement| statement.step == step).map(|statement| statement.line)
    }

    /// Warnings about what was understood, but may not be what the file's author meant.
    pub fn warnings(&self) -> &[Remark] {
        &self.warnings
    }
}
