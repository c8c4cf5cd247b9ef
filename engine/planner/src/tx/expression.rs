//! Parses keys and conditions. Only the names in an expression matter, so its syntax is checked and
//! it is kept as a flat list of terms.

use super::lexer::{Cursor, Token, TokenKind};
use super::remark::Remark;

const DEEPEST_BRACKETS: usize = 32;
const PREFIXES: &[&str] = &["not", "!", "-"];
const OPERATORS: &[&str] = &[
    "==", "=", "!=", "<>", "≠", "<", ">", "<=", ">=", "≤", "≥", "+", "-", "*", "/", "%", "..",
    "&&", "||", "and", "or", "is", "in",
];
const CONSTANTS: &[&str] = &["true", "false", "null", "none", "nil"];
/// The functions that an expression may call. Any other call is refused, since it might be a
/// misspelt statement.
const FUNCTIONS: &[&str] =
    &["abs", "count", "exists", "hash", "len", "max", "min", "now", "random", "range", "sum"];

#[derive(Clone, Debug)]
pub(super) enum Term<'a> {
    /// A variable, and the field of it that is used, if any.
    Name(Token<'a>, Option<Token<'a>>),
    /// A literal, an operator or any other token that depends on no variable.
    Constant(Token<'a>),
}

pub(super) type Expression<'a> = Vec<Term<'a>>;

pub(super) fn expression<'a>(cursor: &mut Cursor<'_, 'a>) -> Result<Expression<'a>, Remark> {
    let mut terms = Vec::new();
    add_expression(cursor, &mut terms, 0).map(|()| terms)
}

/// Parses expressions separated by commas, up to and including `closing`.
pub(super) fn arguments<'a>(
    cursor: &mut Cursor<'_, 'a>,
    closing: &str,
    depth: usize,
) -> Result<Vec<Expression<'a>>, Remark> {
    if depth > DEEPEST_BRACKETS {
        let problem = format!("brackets nest {DEEPEST_BRACKETS} deep at most; name a part of this");
        return Err(cursor.position().remark(problem));
    }
    let mut all = Vec::new();
    while cursor.eat(&[closing]).is_none() {
        let mut terms = Vec::new();
        add_expression(cursor, &mut terms, depth)?;
        all.push(terms);
        if cursor.eat(&[","]).is_none() && !cursor.matches_at(0, &[closing]) {
            return Err(cursor.unexpected(&format!("`,` or `{closing}`")));
        }
    }
    Ok(all)
}

fn add_expression<'a>(
    cursor: &mut Cursor<'_, 'a>,
    terms: &mut Expression<'a>,
    depth: usize,
) -> Result<(), Remark> {
    loop {
        while let Some(prefix) = cursor.eat(PREFIXES) {
            terms.push(Term::Constant(prefix));
        }
        add_operand(cursor, terms, depth)?;
        if cursor.matches_at(0, &["not"]) && cursor.matches_at(1, &["in", "exists"]) {
            terms.extend(cursor.eat(&["not"]).map(Term::Constant));
        }
        terms.extend(cursor.eat(&["exists"]).map(Term::Constant));
        let Some(operator) = cursor.eat(OPERATORS) else { return Ok(()) };
        terms.push(Term::Constant(operator));
    }
}

fn add_operand<'a>(
    cursor: &mut Cursor<'_, 'a>,
    terms: &mut Expression<'a>,
    depth: usize,
) -> Result<(), Remark> {
    let constant = |token: &Token<'_>| token.kind == TokenKind::Literal || token.is_any(CONSTANTS);
    if let Some(token) = cursor.take_if(constant) {
        terms.push(Term::Constant(token));
        return Ok(());
    }
    if !cursor.matches_at(0, &["(", "["]) {
        let name = cursor.word("a name or a number")?;
        if !cursor.matches_at(0, &["("]) {
            let field = cursor.eat(&["."]).map(|_| cursor.word("a field")).transpose()?;
            terms.push(Term::Name(name, field));
        } else if name.is_any(FUNCTIONS) {
            terms.push(Term::Constant(name));
        } else {
            return Err(name.position.remark(format!(
                "`{}` cannot be called here; give a table a line of its own, as in \
                 `row = Read(Table, key)`, or use one of {}",
                name.text,
                FUNCTIONS.join(", ")
            )));
        }
    }
    let mut may_call = cursor.matches_at(0, &["("]);
    loop {
        let opening = if may_call { &["(", "["][..] } else { &["["] };
        if let Some(bracket) = cursor.eat(opening) {
            let closing = if bracket.text == "(" { ")" } else { "]" };
            terms.push(Term::Constant(bracket));
            terms.extend(arguments(cursor, closing, depth + 1)?.into_iter().flatten());
        } else if cursor.eat(&["."]).is_some() {
            terms.push(Term::Constant(cursor.word("a field")?));
        } else {
            return Ok(());
        }
        may_call = false;
    }
}
