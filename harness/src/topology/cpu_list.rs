//! Linux's two ways to write a set of CPUs.

/// Far above any kernel's limit. It keeps `0-99999999999` from filling memory.
const MAX_CPUS: usize = 1 << 16;

/// Reads a list such as `0,2,4-7`, keeping its order.
pub(crate) fn parse(text: &str) -> Option<Vec<usize>> {
    let mut ids = Vec::new();
    for part in text.split(',').filter(|_| !text.trim().is_empty()) {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let [first, last] = [first, last].map(|id| id.trim().parse::<usize>().ok());
        let (first, last) = (first?, last?);
        if first > last || last >= MAX_CPUS || ids.len() >= MAX_CPUS {
            return None;
        }
        ids.extend(first..=last);
    }
    Some(ids)
}

/// Reads a hexadecimal mask such as `0000,00000fff`.
pub(super) fn parse_mask(text: &str) -> Option<Vec<usize>> {
    let mut ids = Vec::new();
    for (place, digit) in text.chars().rev().filter(|&c| c != ',').enumerate() {
        let bits = digit.to_digit(16)?;
        ids.extend((0..4).filter(|bit| bits >> bit & 1 == 1).map(|bit| 4 * place + bit));
    }
    Some(ids)
}

/// Writes a list, with runs shortened.
pub(crate) fn show(ids: &[usize]) -> String {
    let runs = ids.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}
