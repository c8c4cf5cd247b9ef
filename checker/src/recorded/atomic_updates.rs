//! Checks that updates are atomic: a write that follows a locking read replaces the version read.
//!
//! Only snapshot reads need this. At the stronger levels a lost update is a cycle in the graph.

use super::Version;
use super::index::Index;
use super::initial::InitialVersions;
use super::log::OpKind;
use super::own_writes::OwnWrites;
use crate::Anomaly;
use crate::graph::NONE;
use crate::verdict::Findings;

pub(super) fn check(index: &Index, initial: &InitialVersions, findings: &mut Findings) {
    let mut own = OwnWrites::new(index.max_writes);
    for (reader, _, ops) in index.history.each_attempt().filter(|entry| entry.1.committed) {
        let mut next_write = index.first_write(reader);
        own.begin(next_write);
        for id in next_write..index.first_write(reader + 1) {
            own.insert(index.write(id).item(), id, &index.writes);
        }
        for op in ops {
            next_write += u32::from(op.leaves_row().is_some());
            let item = op.item();
            let writes_later = || own.get(item, &index.writes).is_some_and(|id| id >= next_write);
            if op.kind != OpKind::LockingRead
                || !writes_later()
                || initial.unordered.contains(&item)
            {
                continue;
            }
            let next = match op.version {
                Version::LOADED => initial.get(item).map(|loaded| loaded.next),
                _ => index.source(item, op.seen()).map(|id| index.write(id).next),
            };
            // A version with no successor needs no report here. It is the reader's own, or it is
            // reported as a bad read, or it is newer than the reader's write, which closes a cycle.
            if let Some(next) = next.filter(|next| next.owner != NONE && next.owner != reader) {
                findings.note(Anomaly::LostUpdate, || {
                    format!(
                        "{} read {} for update, saw version `{}` and then wrote the row, but it \
                         was {} that replaced that version.",
                        index.attempt_id(reader),
                        index.show(item),
                        op.version,
                        index.attempt_id(next.owner)
                    )
                });
            }
        }
    }
}
