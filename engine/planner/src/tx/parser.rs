//! Turns lines into table declarations and transactions.

use lockbench_core::procedure::Use;
use lockbench_input::{names, units};

use super::expression::{Expression, Term, arguments, expression};
use super::lexer::{Cursor, Line, Token, TokenKind};
use super::remark::{Position, Remark};

const MOST_TRANSACTIONS: usize = 500;
const MOST_LINES: usize = 200;
const DEEPEST_BLOCKS: usize = 32;
const MOST_ROWS: u64 = 1_000_000_000_000;
const MOST_WEIGHT: u64 = 1_000_000;

const VERBS: &[(&[&str], Use)] = &[
    (&["Read", "R"], Use::Read),
    (&["Write", "W", "Update"], Use::Write),
    (&["Insert"], Use::Insert),
    (&["Delete"], Use::Delete),
];
const ASSIGNMENTS: &[&str] = &["=", ":=", "+=", "-=", "*=", "/="];
/// A line that starts with one of these is no header, even if it ends in a colon.
const CONTROL: &[&str] = &["if", "elif", "else", "for", "foreach", "while", "switch", "loop"];

#[derive(Default)]
pub(super) struct ParsedFile<'a> {
    /// The declared tables, each with its number of rows if that is given.
    pub(super) tables: Vec<(Token<'a>, Option<u64>)>,
    pub(super) transactions: Vec<Transaction<'a>>,
}

pub(super) struct Transaction<'a> {
    pub(super) name: Token<'a>,
    pub(super) dynamic: bool,
    pub(super) weight: u64,
    pub(super) inputs: Vec<Token<'a>>,
    pub(super) body: Vec<Statement<'a>>,
}

pub(super) struct Access<'a> {
    pub(super) result: Option<Token<'a>>,
    pub(super) kind: Use,
    pub(super) table: Token<'a>,
    pub(super) arguments: Vec<Expression<'a>>,
}

pub(super) enum Statement<'a> {
    Access(Access<'a>),
    /// Sets a variable, or a field of one.
    Assign(Token<'a>, Option<Token<'a>>, Expression<'a>),
    Abort(Position),
    If(Expression<'a>, [Vec<Statement<'a>>; 2]),
    For(Vec<Token<'a>>, Expression<'a>, Vec<Statement<'a>>),
}

/// Calls `visit` with every statement of a block, however deeply nested.
pub(super) fn walk<'s, 'a>(block: &'s [Statement<'a>], visit: &mut impl FnMut(&'s Statement<'a>)) {
    for statement in block {
        visit(statement);
        match statement {
            Statement::If(_, arms) => arms.iter().for_each(|arm| walk(arm, visit)),
            Statement::For(.., body) => walk(body, visit),
            _ => {}
        }
    }
}

pub(super) fn parse<'a>(mut lines: &[Line<'a>]) -> Result<ParsedFile<'a>, Remark> {
    let mut source = ParsedFile::default();
    while let Some(first) = lines.first() {
        let mut cursor = first.cursor();
        if is_table(first) {
            source.tables.push(table(&mut cursor)?);
            lines = &lines[1..];
            continue;
        }
        if !is_header(lines, usize::MAX) {
            let wanted = "`table NAME rows=N` or a header such as `Transaction Name(a, b):`";
            return Err(cursor.unexpected(wanted));
        }
        let ends = |&at: &usize| is_table(&lines[at]) || is_header(&lines[at..], first.indent);
        let (own, rest) = lines.split_at((1..lines.len()).find(ends).unwrap_or(lines.len()));
        let transaction = transaction(&mut cursor, &own[1..])?;
        let name = transaction.name;
        if let Some(twin) =
            source.transactions.iter().find(|it| names::same(it.name.text, name.text))
        {
            let line = twin.name.position.line;
            return Err(name.position.remark(format!("line {line} has this name too; rename one")));
        }
        if source.transactions.len() == MOST_TRANSACTIONS {
            let problem =
                format!("a file holds {MOST_TRANSACTIONS} transactions at most; split it");
            return Err(name.position.remark(problem));
        }
        source.transactions.push(transaction);
        lines = rest;
    }
    if source.transactions.is_empty() {
        let problem = "there is no transaction; start one with `Transaction Name(a, b):`";
        return Err(Position { line: 1, column: 1 }.remark(problem));
    }
    Ok(source)
}

fn is_table(line: &Line<'_>) -> bool {
    let cursor = line.cursor();
    cursor.matches_at(0, &["table"])
        && !cursor.matches_at(1, ASSIGNMENTS)
        && !cursor.matches_at(1, &["."])
}

/// Whether the first line is a transaction's header. One without the keyword is recognised by its
/// colon or its indented body, and must be indented no further than the header before it.
fn is_header(lines: &[Line<'_>], indent: usize) -> bool {
    let (line, cursor) = (&lines[0], lines[0].cursor());
    if line.tokens[0].kind != TokenKind::Word
        || cursor.matches_at(1, ASSIGNMENTS)
        || cursor.matches_at(1, &["."])
    {
        return false;
    }
    let opens = lines.get(1).is_some_and(|next| next.indent > line.indent);
    let colon = cursor.matches_at(line.tokens.len() - 1, &[":"]);
    let shaped = colon || opens && cursor.matches_at(1, &["("]) && verb(&line.tokens[0]).is_none();
    cursor.matches_at(0, &["transaction", "dynamic"])
        || shaped && line.indent <= indent && !cursor.matches_at(0, CONTROL)
}

fn verb(token: &Token<'_>) -> Option<Use> {
    VERBS.iter().find(|(names, _)| token.is_any(names)).map(|&(_, kind)| kind)
}

fn table<'a>(cursor: &mut Cursor<'_, 'a>) -> Result<(Token<'a>, Option<u64>), Remark> {
    cursor.expect("table")?;
    let name = cursor.word("the table's name")?;
    let rows = setting(cursor, "rows", MOST_ROWS)?;
    if !cursor.rest.is_empty() {
        let wanted = if rows.is_some() { "one count, such as 2500 or 2.5k" } else { "`rows=N`" };
        return Err(cursor.unexpected(wanted));
    }
    Ok((name, rows))
}

/// Parses `NAME=COUNT`, if that comes next.
fn setting(cursor: &mut Cursor<'_, '_>, name: &str, most: u64) -> Result<Option<u64>, Remark> {
    if cursor.eat(&[name]).is_none() {
        return Ok(None);
    }
    cursor.expect("=")?;
    let wrong = cursor.unexpected(&format!("a count from 1 to {}", units::show_count(most)));
    let typed = cursor.take_if(|token| token.kind == TokenKind::Literal);
    let count = typed.and_then(|token| units::parse_count(token.text).ok());
    count.filter(|count| (1..=most).contains(count)).map(Some).ok_or(wrong)
}

fn transaction<'a>(
    header: &mut Cursor<'_, 'a>,
    mut lines: &[Line<'a>],
) -> Result<Transaction<'a>, Remark> {
    let mut keyword = |word| !header.matches_at(1, &["(", ":"]) && header.eat(&[word]).is_some();
    let dynamic = keyword("dynamic");
    keyword("transaction");
    let name = header.word("the transaction's name")?;
    let mut inputs = Vec::new();
    if header.eat(&["("]).is_some() {
        while header.eat(&[")"]).is_none() {
            inputs.push(header.word("an input's name or `)`")?);
            if header.eat(&["["]).is_some() {
                header.expect("]")?;
            }
            if header.eat(&[","]).is_none() && !header.matches_at(0, &[")"]) {
                return Err(header.unexpected("`,` or `)`"));
            }
        }
    }
    let weight = setting(header, "weight", MOST_WEIGHT)?.unwrap_or(1);
    header.eat(&[":"]);
    header.finish()?;

    if let Some(extra) = lines.get(MOST_LINES) {
        let problem = format!("a transaction has {MOST_LINES} lines at most; use a loop");
        return Err(extra.cursor().position().remark(problem));
    }
    if let [before @ .., last] = lines
        && last.indent == lines[0].indent
        && let mut cursor = last.cursor()
        && cursor.eat(&["commit", "return"]).is_some()
        && (cursor.rest.is_empty() || expression(&mut cursor).is_ok() && cursor.rest.is_empty())
    {
        lines = before;
    }
    let Some(indent) = lines.first().map(|line| line.indent) else {
        let problem = format!("`{}` has no statements; give it some, or remove it", name.text);
        return Err(name.position.remark(problem));
    };
    let mut blocks = BlockParser { lines, depth: 0 };
    let body = blocks.block(indent)?;
    match blocks.lines.first() {
        Some(stray) => Err(misaligned(stray)),
        None => Ok(Transaction { name, dynamic, weight, inputs, body }),
    }
}

fn misaligned(line: &Line<'_>) -> Remark {
    line.cursor().position().remark("this line's indentation matches no block; line it up with one")
}

/// The lines of a transaction that are still to be read.
struct BlockParser<'l, 'a> {
    lines: &'l [Line<'a>],
    depth: usize,
}

impl<'l, 'a> BlockParser<'l, 'a> {
    fn next_if(&mut self, wanted: impl FnOnce(&Line<'a>) -> bool) -> Option<&'l Line<'a>> {
        let (line, rest) = self.lines.split_first().filter(|(line, _)| wanted(line))?;
        self.lines = rest;
        Some(line)
    }

    fn block(&mut self, indent: usize) -> Result<Vec<Statement<'a>>, Remark> {
        let mut block = Vec::new();
        while let Some(line) = self.next_if(|line| line.indent >= indent) {
            if line.indent > indent {
                return Err(misaligned(line));
            }
            block.push(self.statement(line.cursor(), indent)?);
        }
        Ok(block)
    }

    /// Parses the body of an `if` or a loop: the rest of its line, or else the lines that are
    /// indented further.
    fn body(
        &mut self,
        mut cursor: Cursor<'_, 'a>,
        indent: usize,
    ) -> Result<Vec<Statement<'a>>, Remark> {
        cursor.eat(&["then", "do"]);
        cursor.eat(&[":"]);
        self.depth += 1;
        let body = match self.lines.first() {
            _ if self.depth > DEEPEST_BLOCKS => {
                let problem = format!("blocks nest {DEEPEST_BLOCKS} deep at most; flatten them");
                Err(cursor.position().remark(problem))
            }
            _ if !cursor.rest.is_empty() => self.statement(cursor, indent).map(|only| vec![only]),
            Some(next) if next.indent > indent => self.block(next.indent),
            _ => {
                Err(cursor.position().remark("this block is empty; indent its statements below it"))
            }
        };
        self.depth -= 1;
        body
    }

    fn statement(
        &mut self,
        mut cursor: Cursor<'_, 'a>,
        indent: usize,
    ) -> Result<Statement<'a>, Remark> {
        if cursor.eat(&["if"]).is_some() {
            return self.branch(cursor, indent);
        }
        if cursor.eat(&["for", "foreach"]).is_none() {
            return simple(&mut cursor).and_then(|statement| cursor.finish().map(|()| statement));
        }
        if !cursor.matches_at(1, &["in", ","]) {
            cursor.eat(&["each"]);
        }
        let bracketed = cursor.eat(&["("]).is_some();
        let mut names = vec![cursor.word("the loop's variable")?];
        while cursor.eat(&[","]).is_some() {
            names.push(cursor.word("the loop's variable")?);
        }
        let still_open = bracketed && cursor.eat(&[")"]).is_none();
        cursor.expect("in")?;
        let list = expression(&mut cursor)?;
        if still_open {
            cursor.expect(")")?;
        }
        Ok(Statement::For(names, list, self.body(cursor, indent)?))
    }

    fn branch(
        &mut self,
        mut cursor: Cursor<'_, 'a>,
        indent: usize,
    ) -> Result<Statement<'a>, Remark> {
        let condition = expression(&mut cursor)?;
        let then = self.body(cursor, indent)?;
        let continues =
            |it: &Line<'_>| it.indent == indent && it.cursor().matches_at(0, &["else", "elif"]);
        let otherwise = match self.next_if(continues).map(Line::cursor) {
            None => Vec::new(),
            Some(mut cursor)
                if cursor.matches_at(0, &["elif"]) || cursor.matches_at(1, &["if"]) =>
            {
                cursor.eat(&["else"]);
                cursor.eat(&["elif", "if"]);
                vec![self.branch(cursor, indent)?]
            }
            Some(mut cursor) => cursor.expect("else").and_then(|()| self.body(cursor, indent))?,
        };
        Ok(Statement::If(condition, [then, otherwise]))
    }
}

/// A statement that opens no block.
fn simple<'a>(cursor: &mut Cursor<'_, 'a>) -> Result<Statement<'a>, Remark> {
    let first = cursor.word("a statement")?;
    let field = cursor.eat(&["."]).map(|_| cursor.word("a field")).transpose()?;
    if let Some(sign) = cursor.eat(ASSIGNMENTS) {
        let plain = sign.is_any(&["=", ":="]);
        let called = cursor.matches_at(1, &["("])
            || cursor.rest.get(1).is_some_and(|it| it.kind == TokenKind::Word);
        if let Some(kind) = cursor.rest.first().and_then(verb)
            && called
            && plain
            && field.is_none()
        {
            cursor.rest = &cursor.rest[1..];
            return access(cursor, Some(first), kind);
        }
        let mut value =
            if plain { Vec::new() } else { vec![Term::Name(first, field), Term::Constant(sign)] };
        value.extend(expression(cursor)?);
        return Ok(Statement::Assign(first, field, value));
    }
    if field.is_some() {
        return Err(cursor.unexpected("`=`"));
    }
    if let Some(kind) = verb(&first) {
        return access(cursor, None, kind);
    }
    if first.is_any(&["abort", "rollback"]) {
        cursor.eat(&["("]).map(|_| arguments(cursor, ")", 0)).transpose()?;
        let abort = Statement::Abort(first.position);
        return Ok(match cursor.eat(&["if"]) {
            Some(_) => Statement::If(expression(cursor)?, [vec![abort], Vec::new()]),
            None => abort,
        });
    }
    if first.is_any(&["else", "elif"]) {
        return Err(first.position.remark("this has no `if` before it; line it up with one"));
    }
    let known = ["Read", "Write", "Insert", "Delete", "Abort", "if", "else", "for"];
    let unknown = names::find("statement", first.text, known, |name| *name).err();
    Err(first
        .position
        .remark(unknown.map_or("this is out of place".to_owned(), |it| it.to_string())))
}

/// What follows a verb: `(Table, key)`, `Table(key)` or `Table`.
fn access<'a>(
    cursor: &mut Cursor<'_, 'a>,
    result: Option<Token<'a>>,
    kind: Use,
) -> Result<Statement<'a>, Remark> {
    let inside = cursor.eat(&["("]).is_some();
    let table = cursor.word("a table's name")?;
    if inside && cursor.eat(&[","]).is_none() && !cursor.matches_at(0, &[")"]) {
        return Err(cursor.unexpected("`,` or `)`"));
    }
    let listed = inside || cursor.eat(&["("]).is_some();
    let arguments = if listed { arguments(cursor, ")", 0)? } else { Vec::new() };
    Ok(Statement::Access(Access { result, kind, table, arguments }))
}
