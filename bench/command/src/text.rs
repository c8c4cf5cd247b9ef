//! Figures and tables for the terminal.

use std::time::Duration;

/// Lines up `rows`. `right` says which columns hold numbers.
pub(crate) fn columns(rows: &[Vec<String>], right: impl Fn(usize) -> bool) -> Vec<String> {
    let count = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width = |at| {
        rows.iter().filter_map(|row| row.get(at)).map(|cell: &String| cell.chars().count()).max()
    };
    let widths: Vec<usize> = (0..count).map(|at| width(at).unwrap_or(0)).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(at, (cell, width))| {
            let gap = " ".repeat(width - cell.chars().count());
            if right(at) { gap + cell } else { format!("{cell}{gap}") }
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

/// Three significant digits, in the first of `units` that keeps the figure under 1,000.
fn scaled(mut value: f64, step: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        (value, unit) = (value / step, unit + 1);
    }
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$}{}", units[unit])
}

pub(crate) fn amount(value: f64) -> String {
    scaled(value, 1e3, &["", "k", "M", "G", "T"])
}

pub(crate) fn nanoseconds(value: f64) -> String {
    scaled(value, 1e3, &[" ns", " us", " ms", " s"])
}

pub(crate) fn bytes(value: u64) -> String {
    scaled(value as f64, 1024.0, &[" B", " KiB", " MiB", " GiB", " TiB", " PiB", " EiB"])
}

/// A wall time, rounded up to seconds.
pub(crate) fn wall_time(span: Duration) -> String {
    match span.as_secs_f64().ceil() as u64 {
        seconds @ ..60 => format!("{seconds} s"),
        seconds @ ..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

/// A count and its noun.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `items` as a list in prose, whose last two are joined by `conjunction`.
pub(crate) fn listed(items: &[impl ToString], conjunction: &str) -> String {
    match &Vec::from_iter(items.iter().map(ToString::to_string))[..] {
        [most @ .., last] if !most.is_empty() => {
            format!("{} {conjunction} {last}", most.join(", "))
        }
        few => few.concat(),
    }
}

/// One word of a POSIX shell command.
pub fn shell_word(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_.,:/=+@%".contains(c);
    if !word.is_empty() && word.chars().all(plain) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits_across_a_change_of_unit() {
        let shown = [0.5, 9.996, 999.4, 999.6, 12_345_678.0].map(amount);
        assert_eq!(shown, ["0.50", "10.0", "999", "1.00k", "12.3M"]);
    }

    #[test]
    fn a_shell_reads_a_quoted_word_back() {
        for word in ["a=1", "my file.toml", "it's", "$HOME;*", ""] {
            let script = format!("printf '[%s]' {}", shell_word(word));
            let output = std::process::Command::new("sh").args(["-c", &script]).output().unwrap();
            assert_eq!(String::from_utf8(output.stdout).unwrap(), format!("[{word}]"));
        }
    }
}
