//! Random `.tx` files, for the tests of the planner and of the protocols that follow its plans.

use std::fmt::Write;

use lockbench_core::keys::Random;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

#[derive(Clone, Copy)]
pub struct Shape {
    pub tables: usize,
    pub transactions: usize,
    pub lines: usize,
    pub most_rows: u64,
}

/// Generates a file whose transactions use every construct, with keys that often depend on earlier
/// reads.
pub fn random_file(seed: u64, shape: Shape) -> String {
    let (mut random, mut text) = (Random::seed_from_u64(seed), String::new());
    for table in 0..shape.tables {
        writeln!(text, "table T{table} rows={}", random.random_range(1..=shape.most_rows)).unwrap();
    }
    for index in 0..shape.transactions {
        let dynamic = if random.random_bool(0.1) { "Dynamic " } else { "" };
        writeln!(text, "{dynamic}Transaction P{index}(a, b, list):").unwrap();
        let (mut keys, mut found) = (vec!["a".to_owned(), "b".to_owned()], Vec::new());
        // For each open block that is the first side of an `if`: how many names came before it.
        let mut open: Vec<Option<(usize, usize)>> = Vec::new();
        for line in 0..random.random_range(1..=shape.lines) {
            let key = |random: &mut Random, keys: &[String], found: &[usize]| match found
                .choose(random)
            {
                Some(row) if random.random_bool(0.25) => format!("v{row}.x"),
                _ => keys.choose(random).unwrap().clone(),
            };
            let closed = open.pop_if(|_| random.random_bool(0.5)).flatten();
            let indent = " ".repeat(1 + open.len());
            match (random.random_range(0..10), closed) {
                (0..5, Some((keys_before, found_before))) => {
                    writeln!(text, "{indent}else:").unwrap();
                    keys.truncate(keys_before);
                    found.truncate(found_before);
                    open.push(None);
                }
                (0, _) => {
                    writeln!(text, "{indent}if {} > 0:", key(&mut random, &keys, &found)).unwrap();
                    open.push(Some((keys.len(), found.len())));
                }
                (1, _) if open.len() < 2 => {
                    writeln!(text, "{indent}for i{line} in list:").unwrap();
                    keys.push(format!("i{line}"));
                    open.push(None);
                }
                (2, _) => writeln!(text, "{indent}Abort").unwrap(),
                _ => {}
            }
            let verbs = ["Read", "Read", "Read", "Write", "Write", "Write", "Insert", "Delete"];
            let (verb, key) = (verbs.choose(&mut random).unwrap(), key(&mut random, &keys, &found));
            let (indent, table) =
                (" ".repeat(1 + open.len()), random.random_range(0..shape.tables));
            let row =
                *found.choose(&mut random).filter(|_| random.random_bool(0.1)).unwrap_or(&line);
            writeln!(text, "{indent}v{row} = {verb}(T{table}, {key})").unwrap();
            found.push(row);
        }
    }
    text
}
