//! The log's records: one for each committed transaction, holding the images that it wrote.
//!
//! A record is little-endian 64-bit words. The first holds the length of the rest in words (low
//! half) and their CRC-32 (high half). The rest is, for each write in order, the row's id, the
//! length of its image, and the image. A first word of zero ends the log.
//!
//! A cross-shard transaction first adds a *prepare* record, whose rest is one word: its client's
//! number. Replay skips these, so a transaction that was only prepared counts as aborted.

use crate::RowId;

const WORD_BYTES: usize = 8;

/// A place in the log: the number of bytes before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lsn(pub(super) u64);

/// The record of the attempt in hand.
#[derive(Default)]
pub(crate) struct Redo {
    /// Empty, or room for the first word and then the writes.
    bytes: Vec<u8>,
}

impl Redo {
    #[inline]
    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Forgets the writes pushed since its length was `len`.
    pub(crate) fn truncate(&mut self, len: usize) {
        self.bytes.truncate(len);
    }

    fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub(crate) fn push(&mut self, row: RowId, image: &[u64]) {
        if self.is_empty() {
            self.bytes.resize(WORD_BYTES, 0);
        }
        self.bytes.extend([row.0, image.len() as u64].iter().flat_map(|word| word.to_le_bytes()));
        self.bytes.extend(image.iter().flat_map(|word| word.to_le_bytes()));
    }

    /// The finished record. It must hold a write.
    pub(crate) fn seal(&mut self) -> &[u8] {
        let (head, body) = self.bytes.split_at_mut(WORD_BYTES);
        head.copy_from_slice(&head_of(body).to_le_bytes());
        &self.bytes
    }
}

/// The record that a cross-shard transaction makes durable before it votes.
pub(crate) fn prepare_record(client: usize) -> [u8; 2 * WORD_BYTES] {
    let body = (client as u64).to_le_bytes();
    (u128::from(head_of(&body)) | (client as u128) << u64::BITS).to_le_bytes()
}

fn head_of(body: &[u8]) -> u64 {
    u64::from(crc32fast::hash(body)) << 32 | (body.len() / WORD_BYTES) as u64
}

/// Shows `apply` each write of each whole record, in order, up to the first record that is torn or
/// damaged. Returns how many commits were whole.
pub fn replay(log: &[u8], mut apply: impl FnMut(RowId, &[u64])) -> u64 {
    let (mut rest, _) = log.as_chunks::<WORD_BYTES>();
    let mut records = 0;
    while let [head, tail @ ..] = rest
        && let head @ 1.. = u64::from_le_bytes(*head)
        && let Some((body, next)) = tail.split_at_checked(head as u32 as usize)
        && head == head_of(body.as_flattened())
    {
        let words: Vec<u64> = body.iter().copied().map(u64::from_le_bytes).collect();
        let mut writes = &words[..];
        while let [row, length, tail @ ..] = writes
            && let Some((image, next)) = tail.split_at_checked(*length as usize)
        {
            apply(RowId(*row), image);
            writes = next;
        }
        (rest, records) = (next, records + u64::from(words.len() > 1));
    }
    records
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two records, and the length of the first.
    fn log() -> (Vec<u8>, usize) {
        let mut redo = Redo::default();
        redo.push(RowId(1), &[10, 11]);
        let mut log = redo.seal().to_vec();
        let first = log.len();
        redo.clear();
        redo.push(RowId(2), &[20]);
        redo.push(RowId(3), &[30, 31]);
        log.extend(redo.seal());
        (log, first)
    }

    fn writes(log: &[u8]) -> Vec<(u64, Vec<u64>)> {
        let mut writes = Vec::new();
        replay(log, |row, image| writes.push((row.0, image.to_vec())));
        writes
    }

    #[test]
    fn whole_records_read_back() {
        let (mut log, _) = log();
        log.extend([0; 64]);
        assert_eq!(writes(&log), [(1, vec![10, 11]), (2, vec![20]), (3, vec![30, 31])]);
    }

    #[test]
    fn a_prepare_record_is_skipped_and_not_counted() {
        let log = [&prepare_record(0)[..], &log().0, &prepare_record(7)].concat();
        assert_eq!((writes(&log).len(), replay(&log, |_, _| ())), (3, 2));
    }

    #[test]
    fn no_part_of_a_torn_or_damaged_record_is_applied() {
        let (log, first) = log();
        for at in first..log.len() {
            let mut damaged = log.clone();
            damaged[at] ^= 0x10;
            assert_eq!(writes(&damaged), [(1, vec![10, 11])], "byte {at} damaged");
            assert_eq!(writes(&log[..at]), [(1, vec![10, 11])], "torn at byte {at}");
        }
    }
}
