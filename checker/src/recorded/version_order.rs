//! Derives each item's version order from what the writes replaced.
//!
//! Only a committed attempt's last write of an item, its *final* write, has a place in the order.
//! Aborted and intermediate versions are skipped: to replace an aborted version is to replace what
//! that one replaced.
//!
//! ```text
//! recorded:  loaded <- T1's write (aborted) <- T2's write <- T3's write
//! order:     loaded, T2's write, T3's write
//! ```
//!
//! Two final writes with the same predecessor are a fork, which means that one of them was lost.
//!
//! A multiversion protocol may also *splice* a version into the middle of a chain. Two writes can
//! then name the same predecessor without a fault, so such an item's writes are sorted
//! topologically once all of them are known.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::index::{BATCH, Index, write_ops};
use super::initial::InitialVersions;
use super::log::Op;
use super::write::{Successor, WriteId, WriteStatus};
use super::{Item, Seen, Version};
use crate::Anomaly;
use crate::graph::{Adjacency, Dependency, Edge, Graph, NONE};
use crate::verdict::Findings;

/// The version that a write follows in its item's order: the loaded one, or a final write.
#[derive(Clone, Copy, Debug)]
enum Predecessor {
    Loaded { present: bool },
    Write(WriteId),
}

/// Links the versions, and adds the edges between their writers.
pub(super) fn derive(
    index: &mut Index,
    graph: &mut Graph,
    findings: &mut Findings,
) -> InitialVersions {
    let spliced = spliced_items(index);
    let installed = write_ops(index.history).filter_map(Op::replaced);
    let initial = InitialVersions::with_capacity(
        installed.filter(|old| old.version == Version::LOADED).count(),
    );
    let mut ops = write_ops(index.history);
    let mut linker =
        VersionLinker { index, graph, findings, initial, predecessors: FxHashMap::default() };
    let mut members: FxHashMap<Item, Vec<(WriteId, Seen)>> = FxHashMap::default();
    let mut batch: Vec<&Op> = Vec::with_capacity(BATCH);
    for first in (0..linker.index.writes.len() as WriteId).step_by(BATCH) {
        batch.clear();
        batch.extend(ops.by_ref().take(BATCH));
        linker.index.prefetch(batch.iter().map(|op| op.version));
        linker.initial.prefetch(batch.iter().copied());
        for (id, op) in (first..).zip(&batch) {
            let is_spliced = !spliced.is_empty() && spliced.contains_key(&op.item());
            if is_spliced && let Some(replaced) = op.replaced() {
                members.entry(op.item()).or_default().push((id, replaced));
            }
            linker.place(id, op, is_spliced);
        }
    }
    for (item, members) in members {
        if !linker.initial.unordered.contains(&item) {
            linker.sort_spliced(item, &members, &spliced[&item]);
        }
    }
    linker.initial
}

/// The items that had a version put in mid-chain, with those versions and the ones above them.
fn spliced_items(index: &Index) -> FxHashMap<Item, Vec<(WriteId, Version)>> {
    let mut items: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for &(version, newer) in index.history.logs.iter().flat_map(|log| &log.spliced) {
        if let Some(id) = index.locate(version) {
            items.entry(index.write(id).item()).or_default().push((id, newer));
        }
    }
    items
}

struct VersionLinker<'a, 'h> {
    index: &'a mut Index<'h>,
    graph: &'a mut Graph,
    findings: &'a mut Findings,
    initial: InitialVersions,
    /// The predecessor of each aborted or intermediate version that has been skipped so far.
    predecessors: FxHashMap<WriteId, Option<Predecessor>>,
}

impl VersionLinker<'_, '_> {
    /// Links a final write to its predecessor. A spliced item's writes wait until all are known.
    #[inline]
    fn place(&mut self, id: WriteId, op: &Op, is_spliced: bool) {
        if !self.index.write(id).is_final() {
            return;
        }
        let Some((predecessor, direct)) = self.predecessor(id, op.replaced()) else { return };
        if !is_spliced {
            self.index.writes[id as usize].status = WriteStatus::Final { direct };
            self.link(predecessor, id);
        } else if let Predecessor::Loaded { present } = predecessor {
            self.initial.entry(op.item(), present);
        }
    }

    /// The predecessor of the final write `id`, and whether that is the very version that it
    /// replaced. It reports an anomaly and returns `None` if there is no predecessor.
    #[inline]
    fn predecessor(&mut self, id: WriteId, replaced: Option<Seen>) -> Option<(Predecessor, bool)> {
        let item = self.index.write(id).item();
        let Some(mut seen) = replaced else {
            self.report(Anomaly::LostWrite, id, "but that write never reached the store");
            return None;
        };
        let (mut passed, mut direct) = (Vec::new(), true);
        let predecessor = loop {
            if seen.version == Version::LOADED {
                break Some(Predecessor::Loaded { present: seen.present });
            }
            let Some(older) = self.index.source(item, seen).filter(|&older| older != id) else {
                break None;
            };
            if self.index.write(older).is_final() {
                break Some(Predecessor::Write(older));
            }
            direct = false;
            // The entry holds `None` until the walk ends, which also stops the walk if the links
            // form a loop.
            match self.predecessors.entry(older) {
                Entry::Occupied(known) => break *known.get(),
                Entry::Vacant(unknown) => unknown.insert(None),
            };
            passed.push(older);
            match self.index.replaced(older) {
                Some(beneath) => seen = beneath,
                None => break None,
            }
        };
        for older in passed {
            self.predecessors.insert(older, predecessor);
        }
        if predecessor.is_none() {
            let problem = format!("over version {}, which nobody installed there", seen.version);
            self.report(Anomaly::GarbageRead, id, &problem);
        }
        predecessor.map(|predecessor| (predecessor, direct))
    }

    #[inline]
    fn link(&mut self, predecessor: Predecessor, id: WriteId) {
        let write = *self.index.write(id);
        let next = match predecessor {
            Predecessor::Loaded { present } => &mut self.initial.entry(write.item(), present).next,
            Predecessor::Write(older) => {
                let older = &mut self.index.writes[older as usize];
                self.graph.add(Edge::new(older.owner, Dependency::Overwrite, write.owner, id));
                &mut older.next
            }
        };
        match next.write {
            NONE => *next = Successor { write: id, owner: write.owner },
            other_write => self.report_fork(predecessor, [other_write, id]),
        }
    }

    /// Orders the writes of an item whose chain was spliced. Each write is newer than the version
    /// that it replaced, and older than the one that it was spliced under. Those constraints must
    /// leave just one order for the final writes.
    fn sort_spliced(
        &mut self,
        item: Item,
        members: &[(WriteId, Seen)],
        beneath: &[(WriteId, Version)],
    ) {
        let place = |id| members.binary_search_by_key(&id, |member| member.0).ok();
        let place_of = |version| place(self.index.locate(version)?);
        let above =
            members.iter().enumerate().map(|(at, (_, old))| (place_of(old.version), Some(at)));
        let under = beneath.iter().map(|&(id, newer)| (place(id), place_of(newer)));
        let links: Vec<_> = above
            .chain(under)
            .filter_map(|(older, newer)| Some((older? as u32, newer? as u32)))
            .collect();
        let newer = Adjacency::new(members.len(), links.into_iter());
        let mut waiting = newer.in_degrees();
        let is_final: Vec<bool> =
            members.iter().map(|&(id, _)| self.index.write(id).is_final()).collect();
        // The versions whose predecessors have all been placed: first the aborted and intermediate
        // ones, which are taken first, and then the final ones.
        let mut ready = [Vec::new(), Vec::new()];
        for at in (0..members.len()).filter(|&at| waiting[at] == 0) {
            ready[usize::from(is_final[at])].push(at);
        }
        let present = self.initial.get(item).is_some_and(|loaded| loaded.present);
        let mut predecessor = Predecessor::Loaded { present };
        while let Some(at) = ready[0].pop().or_else(|| ready[1].pop()) {
            if is_final[at] {
                if let Some(&other_write) = ready[1].last() {
                    return self.report_fork(predecessor, [members[other_write].0, members[at].0]);
                }
                self.link(predecessor, members[at].0);
                predecessor = Predecessor::Write(members[at].0);
            }
            for &next in &newer[at as u32] {
                waiting[next as usize] -= 1;
                if waiting[next as usize] == 0 {
                    ready[usize::from(is_final[next as usize])].push(next as usize);
                }
            }
        }
        if let Some(at) = (0..members.len()).find(|&at| is_final[at] && waiting[at] > 0) {
            let problem = "but the links between that item's versions run in a circle";
            self.report(Anomaly::IncompatibleOrder, members[at].0, problem);
        }
    }

    /// Reports two final writes with the same predecessor. If one of them replaced an aborted
    /// version, the undo of that version wiped it out, which is a dirty write.
    #[cold]
    fn report_fork(&mut self, predecessor: Predecessor, writes: [WriteId; 2]) {
        let index = &*self.index;
        let item = index.write(writes[0]).item();
        self.initial.unordered.insert(item);
        let undone = |id| {
            let older = index.locate(index.replaced(id)?.version)?;
            (index.write(older).status == WriteStatus::Aborted).then(|| index.writer(older))
        };
        let [first, second] = writes;
        let dirty = [[first, second], [second, first]]
            .into_iter()
            .find_map(|[victim, other]| Some((victim, undone(victim)?, other)));
        let old = match predecessor {
            Predecessor::Loaded { .. } => Version::LOADED,
            Predecessor::Write(id) => index.stamp(id),
        };
        match dirty {
            Some((victim, aborted, other)) => self.findings.note(Anomaly::DirtyWrite, || {
                let (victim, other) = (index.writer(victim), index.writer(other));
                format!(
                    "{victim} wrote {} over the write of {aborted}, which aborted. {other} then \
                     replaced version `{old}`, as if {victim} had never committed.",
                    index.show(item)
                )
            }),
            None => self.findings.note(Anomaly::Fork, || {
                format!(
                    "{} and {} both replaced version `{old}` of {} and committed, so each comes \
                     before the other, and one write is lost.",
                    index.writer(first),
                    index.writer(second),
                    index.show(item)
                )
            }),
        }
    }

    #[cold]
    fn report(&mut self, anomaly: Anomaly, id: WriteId, problem: &str) {
        let index = &*self.index;
        let item = index.write(id).item();
        self.initial.unordered.insert(item);
        self.findings.note(anomaly, || {
            format!("{} committed a write of {}, {problem}.", index.writer(id), index.show(item))
        });
    }
}
