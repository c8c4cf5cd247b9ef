//! Follows variables through a transaction, to find what each key depends on.

use std::collections::BTreeMap;

use lockbench_core::TableId;
use lockbench_core::procedure::{Arm, Use};
use lockbench_input::names;

use super::code::{self, Code, Guard, Likelihood, Value};
use super::expression::{Expression, Term};
use super::lexer::Token;
use super::parser::{Access, Statement, Transaction, walk};
use super::remark::Remark;
use super::tables::TableNames;

/// The value of each variable, keyed by its name in lower case. A field that has been set is under
/// `variable.field`.
type Variables = BTreeMap<String, Value>;

pub(super) fn compile(
    transaction: &Transaction<'_>,
    tables: &TableNames<'_>,
    warnings: &mut Vec<Remark>,
) -> Result<Code, Remark> {
    let inputs = transaction.inputs.iter().map(|it| (name_of(it, None), Value::input(it.text)));
    let mut compiler = Compiler {
        tables,
        warnings,
        ever_assigned: assigned_in(&transaction.body),
        variables: inputs.collect(),
        rows: Vec::new(),
        guards: Vec::new(),
        loops: Vec::new(),
        blocks: 0,
        statements: Vec::new(),
    };
    compiler.block(&transaction.body)?;
    if compiler.statements.iter().all(|statement| statement.access.is_none()) {
        let Token { text, position, .. } = transaction.name;
        return Err(
            position.remark(format!("`{text}` uses no table; give it a `Read` or a `Write`"))
        );
    }
    Ok(Code { weight: transaction.weight, statements: compiler.statements })
}

fn name_of(variable: &Token<'_>, field: Option<&Token<'_>>) -> String {
    field.map_or(variable.text.into(), |it| format!("{}.{}", variable.text, it.text)).to_lowercase()
}

/// The variables that a block sets.
fn assigned_in(block: &[Statement<'_>]) -> Vec<String> {
    let mut set = Vec::new();
    walk(block, &mut |statement| match statement {
        Statement::Access(access) => set.extend(access.result.iter().map(|it| name_of(it, None))),
        Statement::Assign(variable, ..) => set.push(name_of(variable, None)),
        Statement::For(variables, ..) => set.extend(variables.iter().map(|it| name_of(it, None))),
        Statement::Abort(_) | Statement::If(..) => {}
    });
    set
}

/// A row that an earlier statement named.
struct AccessedRow {
    table: TableId,
    key: Vec<Value>,
    /// The result of that statement.
    result: Value,
}

struct Compiler<'c, 'a> {
    tables: &'c TableNames<'a>,
    warnings: &'c mut Vec<Remark>,
    ever_assigned: Vec<String>,
    variables: Variables,
    rows: Vec<AccessedRow>,
    guards: Vec<Guard>,
    loops: Vec<usize>,
    /// How many loops and branches have been compiled. It gives each a number of its own.
    blocks: usize,
    statements: Vec<code::Statement>,
}

impl Compiler<'_, '_> {
    fn block(&mut self, block: &[Statement<'_>]) -> Result<(), Remark> {
        block.iter().try_for_each(|statement| match statement {
            Statement::Access(access) => self.access(access),
            Statement::Assign(variable, field, value) => {
                let value = self.value(value)?;
                field.map(|field| self.variable(variable, Some(&field))).transpose()?;
                self.set(name_of(variable, field.as_ref()), value);
                Ok(())
            }
            Statement::Abort(position) => {
                self.abort(position.line);
                Ok(())
            }
            Statement::If(condition, arms) => self.branch(condition, arms),
            Statement::For(variables, list, body) => self.repeat(variables, list, body),
        })
    }

    fn emit(&mut self, line: usize, access: Option<(TableId, Use)>, key: Value) {
        let (guards, loops) = (self.guards.clone(), self.loops.clone());
        self.statements.push(code::Statement { line, access, key, guards, loops, step: 0 });
    }

    /// Compiles an `Abort`. One outside any `if` marks a point where the transaction may roll back,
    /// so it gets a condition that seldom holds.
    fn abort(&mut self, line: usize) {
        let (bare, depth) = (self.guards.is_empty(), self.loops.len());
        if bare {
            self.blocks += 1;
            let arm = Arm { branch: self.blocks, holds: true };
            let iterations = (0..depth).collect();
            let condition = Value { salt: line as u64, iterations, ..Value::default() };
            self.guards.push(Guard { arm, condition, likelihood: Likelihood::Seldom });
        }
        self.emit(line, None, Value::default());
        self.guards.pop_if(|_| bare);
    }

    fn access(&mut self, access: &Access<'_>) -> Result<(), Remark> {
        let table = self.tables.id(&access.table);
        let key = access.arguments.iter().map(|argument| self.value(argument));
        let mut key = key.collect::<Result<Vec<_>, _>>()?;
        // `Write(T, row)` and `Write(T, key, values)` go back to a row that was read.
        let is_named = |row: &&AccessedRow| {
            let has_values = access.kind == Use::Write && !row.key.is_empty();
            key.first() == Some(&row.result) || has_values && key.starts_with(&row.key)
        };
        if let Some(row) = self.rows.iter().filter(|row| row.table == table).find(is_named) {
            key.clone_from(&row.key);
        }
        let whole = match &key[..] {
            [] => Value::input(""),
            parts => parts.iter().fold(Value::default(), Value::combine),
        };

        if let Some(variable) = &access.result {
            let index = self.statements.len();
            let (results, carried) = ([index].into(), whole.carried.clone());
            let found = Value { salt: index as u64, results, carried, ..Value::default() };
            let result = self.guards.iter().fold(found, |value, guard| Value {
                inputs: false,
                ..value.combine(&guard.condition)
            });
            self.set(name_of(variable, None), result.clone());
            self.rows.push(AccessedRow { table, key, result });
        }
        self.emit(access.table.position.line, Some((table, access.kind)), whole);
        Ok(())
    }

    fn branch(
        &mut self,
        condition: &Expression<'_>,
        arms: &[Vec<Statement<'_>>; 2],
    ) -> Result<(), Remark> {
        let condition = self.value(condition)?;
        let aborts = |arm: &[Statement<'_>]| arm.iter().any(|it| matches!(it, Statement::Abort(_)));
        let likelihood = match (aborts(&arms[0]), aborts(&arms[1])) {
            (true, false) => Likelihood::Seldom,
            (false, true) => Likelihood::Mostly,
            _ => Likelihood::Ordinary,
        };
        self.blocks += 1;
        let (branch, before) = (self.blocks, self.variables.clone());
        let mut outcomes = Vec::new();
        for (arm, holds) in arms.iter().zip([true, false]) {
            let condition = condition.clone();
            self.guards.push(Guard { arm: Arm { branch, holds }, condition, likelihood });
            self.block(arm)?;
            self.guards.pop();
            outcomes.push(std::mem::replace(&mut self.variables, before.clone()));
        }
        for name in outcomes.iter().flat_map(Variables::keys) {
            // A field that only one side set keeps its row's value on the other.
            let row = name.split('.').next().unwrap_or(name);
            let sides = outcomes.iter().filter_map(|side| side.get(name).or(side.get(row)));
            let value = match sides.collect::<Vec<_>>()[..] {
                [one, other] if one != other => condition.clone().combine(one).combine(other),
                [one, ..] => one.clone(),
                [] => continue,
            };
            self.variables.insert(name.clone(), value);
        }
        Ok(())
    }

    fn repeat(
        &mut self,
        variables: &[Token<'_>],
        list: &Expression<'_>,
        body: &[Statement<'_>],
    ) -> Result<(), Remark> {
        let (mut element, depth) = (self.value(list)?, self.loops.len());
        let mut reads = false;
        walk(body, &mut |it| reads |= matches!(it, Statement::Access(it) if it.result.is_some()));
        // Until the body sets it again, a variable may hold what an earlier iteration read.
        let set = assigned_in(body);
        for (name, value) in &mut self.variables {
            if set.iter().any(|it| name.split('.').next() == Some(it)) {
                value.iterations.insert(depth);
                value.carried.extend(reads.then_some(depth));
            }
        }
        element.iterations.insert(depth);
        for variable in variables {
            element = element.combine(&Value::constant("element"));
            self.set(name_of(variable, None), element.clone());
        }

        self.blocks += 1;
        self.loops.push(self.blocks);
        let start = self.statements.len();
        self.block(body)?;
        self.loops.pop();
        for value in self.variables.values_mut() {
            if value.carried.remove(&depth) {
                value.results.extend(start..self.statements.len());
            }
        }
        Ok(())
    }

    fn set(&mut self, name: String, value: Value) {
        self.variables.retain(|other, _| other.split_once('.').is_none_or(|(row, _)| row != name));
        self.variables.insert(name, value);
    }

    fn value(&mut self, expression: &Expression<'_>) -> Result<Value, Remark> {
        let mut whole: Option<Value> = None;
        for term in expression {
            let part = match term {
                Term::Constant(token) if token.is_any(&["now", "random"]) => {
                    Value::input(&format!("{:?}", token.position))
                }
                Term::Constant(token) => Value::constant(token.text),
                Term::Name(variable, field) => self.variable(variable, field.as_ref())?,
            };
            whole = Some(whole.map_or(part.clone(), |whole| whole.combine(&part)));
        }
        Ok(whole.unwrap_or_default())
    }

    fn variable(&mut self, token: &Token<'_>, field: Option<&Token<'_>>) -> Result<Value, Remark> {
        let (name, Token { text, position, .. }) = (name_of(token, None), *token);
        let set = |field| self.variables.get(&name_of(token, Some(field))).cloned();
        match (self.variables.get(&name), field) {
            (Some(value), None) => Ok(value.clone()),
            (Some(row), Some(field)) => {
                Ok(set(field).unwrap_or_else(|| row.clone().combine(&Value::constant(field.text))))
            }
            _ if self.ever_assigned.contains(&name) => {
                Err(position.remark(format!("`{text}` is used before it is set; set it first")))
            }
            (None, Some(_)) => {
                let known = self.variables.keys().filter(|name| !name.contains('.'));
                let unknown = names::find("variable", text, known, |name| *name).err();
                let problem = unknown.map_or(format!("`{text}` is not set"), |it| it.to_string());
                Err(position.remark(problem))
            }
            (None, None) => {
                self.warnings.push(position.remark(format!(
                    "`{text}` is not set anywhere, so it is taken as an input; add it to the \
                     header, or correct its spelling"
                )));
                Ok(self.variables.entry(name).or_insert(Value::input(text)).clone())
            }
        }
    }
}
