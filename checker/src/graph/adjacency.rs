//! Adjacency lists, packed into one array (the compressed sparse row format).

use std::ops::Index;

/// For each vertex, a list of `T`.
#[derive(Debug)]
pub(crate) struct Adjacency<T> {
    starts: Vec<u32>,
    entries: Vec<T>,
}

impl<T: Copy + Default> Adjacency<T> {
    /// Groups the entries by vertex, with a counting sort.
    pub(crate) fn new(vertices: usize, pairs: impl Iterator<Item = (u32, T)> + Clone) -> Self {
        // The count of vertex `v` is kept at `v + 2`, so the prefix sums put its start at `v + 1`.
        // Filling in advances that to its end, which is the start of vertex `v + 1`.
        let mut starts = vec![0u32; vertices + 2];
        pairs.clone().for_each(|(vertex, _)| starts[vertex as usize + 2] += 1);
        for index in 1..starts.len() {
            starts[index] += starts[index - 1];
        }
        let mut entries = vec![T::default(); starts[vertices + 1] as usize];
        pairs.for_each(|(vertex, entry)| {
            let next = &mut starts[vertex as usize + 1];
            entries[*next as usize] = entry;
            *next += 1;
        });
        starts.pop();
        Self { starts, entries }
    }

    /// Every list, one after another.
    pub(crate) fn entries(&self) -> &[T] {
        &self.entries
    }

    pub(crate) fn vertices(&self) -> usize {
        self.starts.len() - 1
    }
}

impl<T> Index<u32> for Adjacency<T> {
    type Output = [T];

    #[inline]
    fn index(&self, vertex: u32) -> &[T] {
        let vertex = vertex as usize;
        &self.entries[self.starts[vertex] as usize..self.starts[vertex + 1] as usize]
    }
}

impl Adjacency<u32> {
    pub(crate) fn in_degrees(&self) -> Vec<u32> {
        let mut degrees = vec![0; self.vertices()];
        for &head in &self.entries {
            degrees[head as usize] += 1;
        }
        degrees
    }

    /// Tests for cycles with Kahn's topological sort. Its queue is first in, first out, so that
    /// cache misses overlap.
    pub(super) fn is_acyclic(&self) -> bool {
        let mut waiting = self.in_degrees();
        let mut sorted: Vec<u32> =
            (0..waiting.len() as u32).filter(|&vertex| waiting[vertex as usize] == 0).collect();
        let mut done = 0;
        while let Some(&vertex) = sorted.get(done) {
            done += 1;
            for &head in &self[vertex] {
                waiting[head as usize] -= 1;
                if waiting[head as usize] == 0 {
                    sorted.push(head);
                }
            }
        }
        done == waiting.len()
    }
}
