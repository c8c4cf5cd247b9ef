//! Drives clients one statement at a time, through their retries, with no reliance on time.
//!
//! A schedule is words such as `R0a`: `R`ead, `U`pdate or blind `W`rite, by client 0, of row `a`.
//! `C0` commits and `A0` rolls back. A statement in lower case is left out of the transaction's
//! targets. After an abort, a client's next words belong to the retry.
//!
//! `I0a` inserts a row, which is then not loaded, and `D0a` deletes one. `S0ad` scans from `a` to
//! `d`, and `S0ad2` stops after two rows.

use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::sync::{Arc, Mutex};
use std::thread;

use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::workload::{Index, Program, Rows, TableSpec, Workload};
use lockbench_core::{Abort, Observer, Setup, TableId, Transaction};
use lockbench_engine::Database;
use lockbench_engine::testing::{self, params, protocol, workload};
use lockbench_kernels::platform::Nanos;

const ROWS: TableId = TableId(0);
const CLIENTS: usize = 4;

type Word = &'static str;
/// The cause of the abort that a statement ended in, if it did.
type Reply = Option<&'static str>;

fn client_of(word: Word) -> usize {
    usize::from(word.as_bytes()[1] - b'0')
}

fn target_of(word: Word) -> Option<Target> {
    let kind = match word.as_bytes()[0] {
        b'R' | b'r' => Use::Read,
        b'S' => Use::Scan,
        _ => Use::Write,
    };
    word.as_bytes().get(2).map(|row| Target { row: ROWS.row(u64::from(row - b'a')), kind })
}

fn scan(word: Word, first: Target, txn: &mut dyn Transaction) -> Result<(), Abort> {
    let (last, limit) = (u64::from(word.as_bytes()[3] - b'a'), word[4..].parse());
    txn.scan(ROWS, first.row.key()..=last, limit.unwrap_or(usize::MAX), &mut |_, _| ())
}

/// A client's end of its line to the driver.
struct Channel {
    words: Receiver<Word>,
    replies: Sender<Reply>,
    /// Received, and not yet run.
    ahead: Option<Word>,
    /// Sent only once the client is ready for more, so that a retry has begun by then.
    owed: Option<Reply>,
    closed: bool,
}

impl Channel {
    fn peek(&mut self) -> Option<Word> {
        if self.ahead.is_none() {
            self.owed.take().into_iter().for_each(|reply| _ = self.replies.send(reply));
            self.ahead = self.words.recv().ok();
            self.closed = self.ahead.is_none();
        }
        self.ahead
    }
}

struct Schedule {
    words: Vec<Word>,
    index: Index,
    channels: Vec<Mutex<Channel>>,
}

/// A schedule, as the workload of a database.
struct Scheduled(Arc<Schedule>);

impl Workload for Scheduled {
    fn tables(&self) -> Vec<TableSpec> {
        vec![TableSpec::array("row", 1, 26).indexed(self.0.index)]
    }
    fn procedures(&self) -> Vec<Procedure> {
        let mut step = Step::new(ROWS, Use::Write).repeats(true);
        if self.0.words.iter().any(|word| word.starts_with('S')) {
            step = step.or(ROWS, Use::Scan);
        }
        vec![Procedure::new("script", vec![step])]
    }
    fn load(&self, rows: &dyn Rows) {
        let inserts = self.0.words.iter().filter(|word| word.starts_with('I'));
        let inserted: Vec<_> = inserts.filter_map(|word| Some(target_of(word)?.row)).collect();
        let loaded = (0..26).map(|key| ROWS.row(key)).filter(|row| !inserted.contains(row));
        loaded.for_each(|row| rows.load(row, &[0]));
    }
    fn program(&self, client: usize, _: u64) -> Box<dyn Program + '_> {
        Box::new(SteppedClient(&self.0, client))
    }
    fn check(&self, _: &dyn Rows) -> Result<(), String> {
        Ok(())
    }
}

struct SteppedClient<'a>(&'a Schedule, usize);

impl SteppedClient<'_> {
    fn channel(&self) -> std::sync::MutexGuard<'_, Channel> {
        self.0.channels[self.1].lock().unwrap()
    }

    fn next_word(&self) -> Option<Word> {
        let mut channel = self.channel();
        channel.peek();
        channel.owed = Some(None);
        channel.ahead.take()
    }
}

impl Program for SteppedClient<'_> {
    fn draw(&mut self) -> usize {
        0
    }
    fn targets(&self, _: usize, targets: &mut Vec<Target>) {
        let named =
            |word: &&Word| client_of(word) == self.1 && word.starts_with(char::is_uppercase);
        targets.extend(self.0.words.iter().filter(named).filter_map(|word| target_of(word)));
    }
    fn run(&mut self, _: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        loop {
            let word = self.next_word().ok_or(Abort::USER)?;
            match (word.as_bytes()[0].to_ascii_uppercase(), target_of(word)) {
                (b'R', Some(target)) => _ = txn.read(target.row)?,
                (b'U', Some(target)) => _ = txn.update(target.row, &mut |fields| fields[0] += 1)?,
                (b'W', Some(target)) => txn.write(target.row, &[7])?,
                (b'I', Some(target)) => _ = txn.insert(target.row, &[7])?,
                (b'D', Some(target)) => _ = txn.delete(target.row)?,
                (b'S', Some(target)) => scan(word, target, txn)?,
                (b'C', None) => return Ok(()),
                (b'A', None) => return Err(Abort::USER),
                _ => panic!("{word} is not a statement"),
            }
        }
    }
    fn committed(&mut self) {}
}

impl Observer for SteppedClient<'_> {
    fn started(&mut self, _: usize) {}
    fn aborted(&mut self, cause: &'static str, _: Nanos) {
        self.channel().owed = Some(Some(cause));
    }
    fn spent(&mut self, _: &'static str, _: Nanos) {}
    fn tally(&mut self, _: &'static str, _: u64) {}
    fn stopping(&self) -> bool {
        self.channel().closed
    }
}

/// Plays a schedule under a protocol, given as its name and any settings. Returns what was out of
/// the ordinary, as in `U1a:conflict U0b:waits U0b:resumes`. The history must meet its promises.
pub(crate) fn play(settings: &str, schedule: &'static str) -> String {
    let about = protocol(settings.split(' ').next().unwrap());
    let open = testing::opener(about);
    let connect = |_| {
        let ((speak, words), (replies, hear)) = (channel(), channel());
        let channel = Channel { words, replies, ahead: None, owed: None, closed: false };
        (Mutex::new(channel), (speak, hear))
    };
    let (channels, ends) = (0..CLIENTS).map(connect).unzip();
    let index = settings.split(' ').find_map(|setting| setting.strip_prefix("index="));
    let index = index.map_or(Index::Array, Index::named);
    let shared =
        Arc::new(Schedule { words: schedule.split_whitespace().collect(), index, channels });
    let params = params(workload("churn"), &format!("backoff=0 spin=0 {settings}"));
    let setup = Setup::new(&params, CLIENTS).with(|it| it.record = true);
    let database =
        Database::open_with(Box::new(Scheduled(Arc::clone(&shared))), open, &setup).unwrap();

    let events = thread::scope(|scope| {
        for id in 0..CLIENTS {
            let (database, mut stepped) = (&database, SteppedClient(&shared, id));
            scope.spawn(move || {
                let mut client = database.client(id, 0);
                while stepped.channel().peek().is_some() {
                    client.run_next(&mut stepped);
                }
            });
        }
        drive(&database, &shared.words, ends)
    });
    assert_eq!(database.check(), Ok(()), "{settings}: {schedule}");
    let verdict =
        database.take_history().unwrap().unwrap().check_guarantees(about.guarantees().unwrap());
    assert!(verdict.is_valid(), "{settings}: {schedule}: {verdict}");
    events.join(" ")
}

fn drive(
    database: &Database,
    words: &[Word],
    ends: Vec<(Sender<Word>, Receiver<Reply>)>,
) -> Vec<String> {
    // The client's reply, or nothing if it has gone to sleep.
    let settle = |id: usize| loop {
        match ends[id].1.try_recv() {
            Err(TryRecvError::Empty) => thread::yield_now(),
            reply => return Some(reply.unwrap()),
        }
        let named =
            |channel: &str| channel.split(" wait").next().unwrap().contains(&id.to_string());
        if database.waits().lines().any(named) {
            return None;
        }
    };
    let (mut events, mut asleep) = (Vec::new(), Vec::<Word>::new());
    for &word in words {
        ends[client_of(word)].0.send(word).unwrap();
        let reply = settle(client_of(word));
        events.extend(reply.unwrap_or(Some("waits")).map(|what| format!("{word}:{what}")));
        asleep.retain(|earlier| {
            let reply = settle(client_of(earlier));
            events.extend(reply.map(|cause| format!("{earlier}:{}", cause.unwrap_or("resumes"))));
            reply.is_none()
        });
        asleep.extend(reply.is_none().then_some(word));
    }
    events
}
