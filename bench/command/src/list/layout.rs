//! Fits text to a terminal.

/// The columns of one screen.
pub(super) const SCREEN: usize = 100;
/// The longest line anywhere.
pub(super) const WIDEST: usize = 120;

/// A space at which no line is broken.
const GLUE: &str = "\u{A0}";

/// `text` as one word, unless it is too long to fit beside a label.
pub(super) fn unbroken(text: &str) -> String {
    if text.len() <= WIDEST / 2 { text.replace(' ', GLUE) } else { text.to_owned() }
}

/// `text` after `start`, broken at spaces into lines of at most `width`. Later lines are indented
/// by `indent`.
pub(super) fn wrapped(start: &str, text: &str, indent: usize, width: usize) -> Vec<String> {
    let (mut lines, mut line, mut gap) = (Vec::new(), start.to_owned(), "");
    for word in text.split_ascii_whitespace() {
        if !gap.is_empty() && line.chars().count() + 1 + word.chars().count() > width {
            lines.push(std::mem::replace(&mut line, " ".repeat(indent)));
            gap = "";
        }
        line.extend([gap, &word.replace(GLUE, " ")]);
        gap = " ";
    }
    lines.push(line.trim_end().to_owned());
    lines
}

/// Labels at `indent`, each with its text in a column beside them. A `\n` starts a new line there.
pub(super) fn labelled(rows: &[(String, String)], indent: usize, width: usize) -> Vec<String> {
    let widest = rows.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0);
    let mut lines = Vec::new();
    for (label, text) in rows {
        for (at, paragraph) in text.trim_end().split('\n').enumerate() {
            let start = format!("{:indent$}{:widest$}  ", "", if at == 0 { label } else { "" });
            lines.extend(wrapped(&start, paragraph, indent + widest + 2, width));
        }
    }
    lines
}
