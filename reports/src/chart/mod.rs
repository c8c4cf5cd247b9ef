//! Charts as inline SVG. They know nothing of records: callers give labels and estimates.
//!
//! Shapes carry classes rather than colours, so the page's stylesheet supplies dark mode and hides
//! series, and `<title>` elements give values on hover without a script.

mod bars;
mod heat;
mod lines;
mod scale;
mod style;

pub(crate) use bars::{Bar, BarChart, Stack, StackChart};
pub(crate) use heat::HeatMap;
pub(crate) use lines::{AxisValue, Boundary, LineChart, LineSeries};
pub(crate) use style::{Style, Styles};

/// A chart with more curves than this is drawn taller, and comes with a ranking of its series.
pub(crate) const MANY_SERIES: usize = 8;

/// The width of every chart, in its own units. A unit is about half a pixel on a desktop, so whole
/// coordinates are exact enough.
pub(crate) const WIDTH: i32 = 900;
/// A generous width for one character of a label.
const CHARACTER: i32 = 13;
/// The height of a line of text.
pub(crate) const LINE_HEIGHT: i32 = 30;
/// The height that the key to ringed points adds to a chart.
const RING_KEY_HEIGHT: i32 = 40;
/// The characters that fit on a line of the heading, even in a wide font.
const HEADING_CHARACTERS: usize = 55;

/// A chart's title, source and machine. They are drawn inside its borders, so that they stay with
/// it when it is copied or cropped.
#[derive(Clone, Debug)]
pub(crate) struct Heading {
    pub(crate) simulated: bool,
    /// The machine or machines.
    pub(crate) place: String,
    pub(crate) title: String,
}

impl Heading {
    fn source(&self) -> &'static str {
        if self.simulated { "simulated" } else { "measured" }
    }

    fn short_place(&self) -> String {
        shortened(&self.place, 52)
    }

    /// The title, broken into lines, each with its baseline.
    fn lines(&self) -> Vec<(i32, String)> {
        let mut lines: Vec<String> = Vec::new();
        for word in self.title.split(' ').map(|word| shortened(word, HEADING_CHARACTERS)) {
            match lines.last_mut() {
                Some(line) if line.chars().count() + word.chars().count() < HEADING_CHARACTERS => {
                    line.push(' ');
                    line.push_str(&word);
                }
                _ => lines.push(word),
            }
        }
        (0..).map(|at| 82 + at * LINE_HEIGHT).zip(lines).collect()
    }

    /// Where the chart itself may begin.
    fn bottom(&self) -> i32 {
        self.lines().last().map_or(52, |(baseline, _)| *baseline) + 18
    }

    /// The label of the value axis. A simulated chart says so here too, lest its values be taken
    /// for measured ones.
    fn axis(&self, label: &str, log: bool) -> String {
        let source = if self.simulated { "simulated " } else { "" };
        format!("{source}{}{}", shortened(label, 34), if log { " (log)" } else { "" })
    }
}

pub(crate) fn text_width(text: &str) -> i32 {
    text.chars().count() as i32 * CHARACTER
}

pub(crate) fn shortened(text: &str, characters: usize) -> String {
    if text.chars().count() <= characters {
        text.to_owned()
    } else {
        text.chars().take(characters - 1).chain(['…']).collect()
    }
}

/// The coordinate that lies `share` of the way from `start` to `end`.
fn between(start: i32, end: i32, share: f64) -> i32 {
    start + (f64::from(end - start) * share).round() as i32
}

/// A piece of text at a place along one axis.
#[derive(Debug)]
struct Tick {
    at: i32,
    label: String,
}
