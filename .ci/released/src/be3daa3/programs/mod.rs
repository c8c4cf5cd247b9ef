//! Programs that a user could have written against the release, run and held to their results.

mod libraries;
mod platform;
mod subject;

/// `cli::main` must be called while the process has one thread, so its user comes first.
pub const ALL: [(&str, fn()); 9] = [
    ("an outside subject runs through cli::main", subject::through_the_command),
    ("an outside platform runs the latches", platform::latches),
    ("an outside platform runs the lock table", platform::lock_table),
    ("an outside platform runs every protocol", platform::databases),
    ("an outside platform runs the transaction tables", platform::trx_tables),
    ("parameters parse", libraries::parameters),
    ("histories are judged", libraries::histories),
    ("the built-in profiles load", libraries::profiles),
    ("a simulation runs", libraries::simulation),
];
