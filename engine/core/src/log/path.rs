//! What lies between a decision to commit and the client's answer, and the parameters for it.

use std::time::Duration;

use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, Params, Spec, Value};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Moment, Nanos};

use super::progress::Progress;
use super::replica::{AckThread, Replica};
use super::{Device, Log, Lsn};
use crate::error::OpenError;
use crate::figures::{ModelledDelay, tally};
use crate::settings::{COMMIT, Setup};

/// The name of the log of `commit=fsync`, in the setup's folder.
pub const LOG_FILE: &str = "redo.log";

const LONGEST_ROUND_TRIP: Duration = Duration::from_secs(1);

/// `release`
pub const RELEASE: Param<&str> = Param::choice(
    "release",
    &["auto", "append", "durable"],
    "When a commit lets go of its rows: as the protocol's source does, once it is in the log's order, or once it is durable",
);
const FLUSHES: Param<u64> = Param::count(
    "flushes",
    "1",
    1..=16,
    "Log flushes that a commit waits for in turn; MySQL with a binary log takes 2",
);
const REPLICA_DELAY: Param<Duration> = Param::duration(
    "replica-delay",
    "0",
    Duration::ZERO..=LONGEST_ROUND_TRIP,
    "Modelled round trip to a replica that acknowledges each commit; 0 means no replica",
);

const REPLICA_ACK: Param<&str> = Param::choice(
    "replica-ack",
    &["sync", "async", "thread"],
    "Who waits for the replica: the committer with its locks, nobody, or a thread of its own",
);

const CONNECTIONS: Param<u64> = Param::count(
    "connections",
    "64",
    1..=100_000,
    "Under replica-ack=thread, the connections that each client thread serves in turn",
);

const CROSS_SHARD: Param<f64> = Param::share(
    "cross-shard",
    "0",
    "Share of transactions that hold their locks through a modelled two-phase commit",
);

const SHARD_DELAY: Param<Duration> = Param::duration(
    "shard-delay",
    "200us",
    Duration::ZERO..=LONGEST_ROUND_TRIP,
    "Modelled round trip of each phase of a cross-shard commit",
);

pub(crate) const PARAMS: &[Spec] = &[
    RELEASE.spec(),
    FLUSHES.spec(),
    REPLICA_DELAY.spec(),
    REPLICA_ACK.spec(),
    CONNECTIONS.spec(),
    CROSS_SHARD.spec(),
    SHARD_DELAY.spec(),
];

/// When a commit lets go of its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Release {
    /// Once it has its place in the log's order. Others may see it before it is durable.
    Append,
    /// Once it is in the log, and on a synchronous replica.
    Durable,
}

/// The log, the replica and the other shards. Each is absent unless it was asked for.
pub struct CommitPath<P: Platform> {
    pub(crate) log: Option<Box<Log<P>>>,
    pub(crate) replica: Option<Replica<P>>,
    pub(crate) release: Release,
    /// Present if a commit takes any time, so that others could see it while it is under way.
    pub(crate) progress: Option<Progress<P>>,
    /// The share of transactions that span shards.
    pub(crate) cross_shard: f64,
    pub(crate) shard_round_trip: Nanos,
    pub(crate) seed: u64,
}

impl<P: Platform> CommitPath<P> {
    /// `auto` is what the protocol does unless it is told otherwise.
    pub fn open(setup: &Setup<'_>, auto: Release) -> Result<Self, OpenError> {
        let Setup { params, clients, folder, seed, record, .. } = *setup;
        let device = match params.get(COMMIT) {
            Value::Duration(flush) => Some(Device::Modelled(flush.into())),
            Value::Word("fsync") => {
                let path = folder.join(LOG_FILE);
                Some(Device::create(&path).map_err(|cause| OpenError::Log { path, cause })?)
            }
            _ => None,
        };
        let replica = awaited_round_trip(params).map(|round_trip| match params.get(REPLICA_ACK) {
            "thread" => {
                let connections = params.get(CONNECTIONS) as usize;
                Replica::Thread(AckThread::new(round_trip, clients, connections))
            }
            _ => Replica::Sync(round_trip),
        });
        Ok(Self {
            log: device
                .map(|device| Log::new(device, clients, params.get(FLUSHES) as usize, record)),
            replica,
            release: match params.get(RELEASE) {
                "append" => Release::Append,
                "durable" => Release::Durable,
                _ => auto,
            },
            progress: commit_takes_time(params).then(|| Progress::new(setup)),
            cross_shard: params.get(CROSS_SHARD),
            shard_round_trip: params.get(SHARD_DELAY).into(),
            seed,
        })
    }

    /// Whether a commit is durable only some time after it is appended.
    #[inline]
    pub(crate) fn delays_durability(&self) -> bool {
        self.log.is_some() || matches!(self.replica, Some(Replica::Sync(_)))
    }

    /// In a recorded run, when a commit became durable, if it has. It was `appended` at a `place`,
    /// which it has if there is a log.
    pub(crate) fn durable_at(&self, appended: Moment, place: Option<Lsn>) -> Option<Moment> {
        let logged = match self.log.as_ref().zip(place) {
            Some((log, place)) => log.history.as_ref()?.durable_at(place)?,
            None => appended,
        };
        Some(match self.replica {
            Some(Replica::Sync(round_trip)) => logged + round_trip,
            Some(Replica::Thread(_)) | None => logged,
        })
    }

    /// The one background thread that it may need.
    pub(crate) fn ack_thread(&self) -> Option<&AckThread<P>> {
        match &self.replica {
            Some(Replica::Thread(thread)) => Some(thread),
            Some(Replica::Sync(_)) | None => None,
        }
    }
}

/// Whether a commit waits for a log, a synchronous replica or other shards.
pub fn commit_takes_time(params: &Params) -> bool {
    params.get(COMMIT) != Value::Word("none")
        || awaited_round_trip(params).is_some() && params.get(REPLICA_ACK) == "sync"
        || params.get(CROSS_SHARD) > 0.0
}

pub(crate) fn in_force(params: &Params, values: &mut InForce) {
    let (replica, ack) = (!params.get(REPLICA_DELAY).is_zero(), params.get(REPLICA_ACK));
    let logs = params.get(COMMIT) != Value::Word("none");
    values.only_with(RELEASE, "a delayed commit, such as commit=1ms", commit_takes_time(params));
    values.only_with(FLUSHES, "a `commit` other than none", logs);
    values.only_with(REPLICA_DELAY, "replica-ack=sync or thread", ack != "async");
    values.only_with(REPLICA_ACK, "replica-delay above 0", replica);
    values.only_with(CONNECTIONS, "replica-delay above 0", replica);
    values.only_with(CONNECTIONS, "replica-ack=thread", ack == "thread");
    values.only_with(SHARD_DELAY, "cross-shard above 0", params.get(CROSS_SHARD) > 0.0);
}

/// The round trip to the replica, if there is one and anybody waits for it.
fn awaited_round_trip(params: &Params) -> Option<Nanos> {
    let round_trip = Nanos::from(params.get(REPLICA_DELAY));
    (round_trip > Nanos::ZERO && params.get(REPLICA_ACK) != "async").then_some(round_trip)
}

/// The round trips that these parameters model.
pub(crate) fn round_trips(params: &Params) -> impl Iterator<Item = ModelledDelay> {
    let replica = awaited_round_trip(params).map(|asked| ModelledDelay {
        name: REPLICA_DELAY.spec().name,
        asked,
        times: tally::ACKS,
        total_ns: tally::ACK_NS,
    });
    let shards = (params.get(CROSS_SHARD) > 0.0).then(|| ModelledDelay {
        name: SHARD_DELAY.spec().name,
        asked: params.get(SHARD_DELAY).into(),
        times: tally::SHARD_TRIPS,
        total_ns: tally::SHARD_TRIP_NS,
    });
    replica.into_iter().chain(shards)
}
