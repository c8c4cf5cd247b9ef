//! Pairs invocations with their completions, and turns them into transactions.

use rustc_hash::FxHashMap;

use super::history::{Append, Atom, History, Key, KeyId, Step, Txn, TxnStatus};
use super::value::Value;
use super::{edn, json};
use crate::ParseError;
use crate::graph::{NONE, Node};
use crate::syntax::excerpt;

impl History {
    /// Reads operations in JSON: one array of them, or one after another.
    pub fn from_json(text: &str) -> Result<Self, ParseError> {
        let mut loader = Loader::new(text);
        json::each_value(text, |offset, value| loader.operation(offset, value))?;
        loader.finish()
    }

    /// Reads operations in EDN: one vector or list of them, or one after another.
    pub fn from_edn(text: &str) -> Result<Self, ParseError> {
        let mut loader = Loader::new(text);
        edn::each_value(text, |offset, value| loader.operation(offset, value))?;
        loader.finish()
    }
}

/// A micro-operation: `[:append key element]` or `[:r key list]`.
enum MicroOp {
    Append(Atom, Atom),
    Read(Atom, Vec<Atom>),
}

/// A parsed operation: the invocation or the completion of a transaction.
struct Operation {
    offset: usize,
    label: i64,
    micro_ops: Vec<MicroOp>,
}

struct Loader<'a> {
    text: &'a str,
    history: History,
    operations: i64,
    /// Each process's invocation that awaits its completion.
    pending: FxHashMap<Option<Atom>, Operation>,
    name_of: FxHashMap<String, u32>,
    key_of: FxHashMap<Atom, KeyId>,
    /// The latest append to each key, or `NONE`.
    latest: Vec<u32>,
}

impl<'a> Loader<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            text,
            history: History::default(),
            operations: 0,
            pending: FxHashMap::default(),
            name_of: FxHashMap::default(),
            key_of: FxHashMap::default(),
            latest: Vec::new(),
        }
    }

    fn operation(&mut self, offset: usize, value: Value) -> Result<(), ParseError> {
        let text = self.text;
        let fail = |problem: &str| ParseError::at(text, offset, problem);
        let place = self.operations;
        self.operations += 1;
        let Value::Map(entries) = value else {
            return Err(fail("expected an operation: a map with `type`, `process` and `value`"));
        };
        let field = |name: &str| {
            let mut values = entries.iter().filter(|(key, _)| key.is(name)).map(|entry| &entry.1);
            match (values.next(), values.next()) {
                (value, None) => Ok(value.unwrap_or(&Value::Nil)),
                _ => Err(fail(&format!("this operation has two `{name}` fields; remove one"))),
            }
        };
        let status = match field("type")? {
            kind if kind.is("invoke") => None,
            kind if kind.is("ok") => Some(TxnStatus::Committed),
            kind if kind.is("fail") => Some(TxnStatus::Failed),
            kind if kind.is("info") => Some(TxnStatus::Unknown),
            _ => return Err(fail("this operation needs a `type` of invoke, ok, fail or info")),
        };
        let (process, function, value) = (field("process")?, field("f")?, field("value")?);
        // The file also holds injected faults and other operations that are not transactions.
        let is_txn = *function == Value::Nil || function.is("txn") || holds_micro_ops(value);
        if process.is("nemesis") || !is_txn {
            return Ok(());
        }
        let process = self.atom(process);
        let label = if let Value::Integer(index) = field("index")? { *index } else { place };
        let micro_ops = match value {
            Value::List(micro_ops) => {
                let parse = |(at, micro_op)| {
                    self.micro_op(micro_op)
                        .map_err(|problem| fail(&format!("step {at} of this `value` {problem}")))
                };
                Some((1..).zip(micro_ops).map(parse).collect::<Result<_, _>>()?)
            }
            Value::Nil if matches!(status, Some(TxnStatus::Failed | TxnStatus::Unknown)) => None,
            _ => {
                return Err(fail(
                    "this operation needs a `value` that lists its reads and appends",
                ));
            }
        };

        let invoked = self.pending.remove(&process);
        let Some(status) = status else {
            self.pending.insert(
                process,
                Operation { offset, label, micro_ops: micro_ops.unwrap_or_default() },
            );
            // The process never learned how its last transaction ended.
            return invoked.map_or(Ok(()), |lost| self.transaction(lost, TxnStatus::Unknown));
        };
        // Only a successful completion is sure to repeat every step of its invocation.
        let micro_ops = match (status, invoked) {
            (TxnStatus::Failed | TxnStatus::Unknown, Some(invoked)) if process.is_some() => {
                Some(invoked.micro_ops)
            }
            (_, invoked) => micro_ops.or(invoked.map(|invoked| invoked.micro_ops)),
        };
        self.transaction(
            Operation { offset, label, micro_ops: micro_ops.unwrap_or_default() },
            status,
        )
    }

    fn finish(mut self) -> Result<History, ParseError> {
        let mut unfinished: Vec<_> = std::mem::take(&mut self.pending).into_values().collect();
        unfinished.sort_by_key(|operation| operation.offset);
        for operation in unfinished {
            self.transaction(operation, TxnStatus::Unknown)?;
        }
        if self.history.txns.is_empty() {
            let problem = "there is no list-append transaction; check that this is the right file";
            return Err(ParseError::at(self.text, 0, problem));
        }
        Ok(self.history)
    }

    fn micro_op(&mut self, micro_op: &Value) -> Result<MicroOp, String> {
        const SCALAR: &str = "a 64-bit whole number, a string or a keyword";
        let parts = if let Value::List(parts) = micro_op { &parts[..] } else { &[] };
        let [function, key, argument] = parts else {
            return Err("is not a list of three; write [append key element] or [r key list]".into());
        };
        let key = self.atom(key).ok_or_else(|| format!("has a key that is not {SCALAR}"))?;
        let mut element =
            |value| self.atom(value).ok_or_else(|| format!("has an element that is not {SCALAR}"));
        if function.is("append") {
            return Ok(MicroOp::Append(key, element(argument)?));
        }
        const ONLY_LISTS: &str = "only list-append histories can be checked";
        if !function.is("r") && !function.is("read") {
            let name = excerpt(function.word().unwrap_or("?"));
            return Err(format!("is `{name}`, not `append` or `r`; {ONLY_LISTS}"));
        }
        match argument {
            Value::Nil => Ok(MicroOp::Read(key, Vec::new())),
            Value::List(list) => {
                Ok(MicroOp::Read(key, list.iter().map(element).collect::<Result<_, _>>()?))
            }
            _ => Err(format!("reads something that is not a list; {ONLY_LISTS}")),
        }
    }

    fn atom(&mut self, value: &Value) -> Option<Atom> {
        let spelling = match value {
            Value::Integer(number) => return Some(Atom::Number(*number)),
            Value::String(text) => format!("\"{text}\""),
            Value::Symbol(symbol) => (*symbol).to_owned(),
            _ => return None,
        };
        Some(Atom::Name(*self.name_of.entry(spelling).or_insert_with_key(|spelling| {
            self.history.names.push(spelling.clone());
            self.history.names.len() as u32 - 1
        })))
    }

    fn transaction(&mut self, operation: Operation, status: TxnStatus) -> Result<(), ParseError> {
        let (txn, first_step) = (self.history.txns.len() as Node, self.history.steps.len());
        for micro_op in operation.micro_ops {
            let step = match micro_op {
                MicroOp::Append(key, element) => {
                    self.append(txn, key, element).ok_or_else(|| {
                        let (element, key) = (self.history.show(element), self.history.show(key));
                        let remedy = "a key's elements must be unique, and a completion must name \
                                  the process of its invocation";
                        let problem = format!("{element} is appended to key {key} again; {remedy}");
                        ParseError::at(self.text, operation.offset, problem)
                    })?
                }
                MicroOp::Read(key, list) if status == TxnStatus::Committed => {
                    self.read(txn, key, list)
                }
                MicroOp::Read(..) => continue,
            };
            self.history.steps.push(step);
        }
        let steps = first_step..self.history.steps.len();
        self.history.txns.push(Txn { label: operation.label, status, steps });
        Ok(())
    }

    fn key(&mut self, name: Atom) -> KeyId {
        *self.key_of.entry(name).or_insert_with(|| {
            self.history.keys.push(Key { name, longest: Vec::new(), reader: NONE });
            self.latest.push(NONE);
            self.latest.len() as KeyId - 1
        })
    }

    /// Fails if the element was appended before.
    fn append(&mut self, txn: Node, key: Atom, element: Atom) -> Option<Step> {
        let key = self.key(key);
        let History { appends, append_of, .. } = &mut self.history;
        let id = appends.len() as u32;
        if append_of.insert((key, element), id).is_some() {
            return None;
        }
        let mut previous = std::mem::replace(&mut self.latest[key as usize], id);
        match appends.get_mut(previous as usize) {
            Some(earlier) if earlier.txn == txn => earlier.last = false,
            _ => previous = NONE,
        }
        appends.push(Append { txn, key, element, previous, last: true });
        Some(Step::Append(id))
    }

    fn read(&mut self, txn: Node, key: Atom, list: Vec<Atom>) -> Step {
        let key = self.key(key);
        let known = &mut self.history.keys[key as usize];
        let length = list.len() as u32;
        if list.iter().zip(&known.longest).any(|(ours, theirs)| ours != theirs) {
            self.history.incompatible_reads.push(list);
            return Step::IncompatibleRead {
                key,
                list: self.history.incompatible_reads.len() as u32 - 1,
            };
        }
        if list.len() > known.longest.len() {
            (known.longest, known.reader) = (list, txn);
        }
        Step::Read { key, length }
    }
}

/// Whether `value` is a list that starts with a micro-operation, as a transaction's is.
fn holds_micro_ops(value: &Value) -> bool {
    let Value::List(micro_ops) = value else { return false };
    let Some(Value::List(parts)) = micro_ops.first() else { return false };
    parts.first().is_some_and(|function| ["append", "r", "w"].iter().any(|name| function.is(name)))
}
