//! Charts with a row for each series, which shows either one value with its interval, or the parts
//! of a whole as a stacked bar.

use askama::Template;

use super::scale::Scale;
use super::{
    Heading, LINE_HEIGHT, RING_KEY_HEIGHT, Style, Tick, WIDTH, between, shortened, text_width,
};
use crate::stats::Estimate;
use crate::unit::Unit;

const ROW_HEIGHT: i32 = 40;
const NAME_CHARACTERS: usize = 26;

#[derive(Debug)]
pub(crate) struct Bar<'a> {
    pub(crate) name: &'a str,
    pub(crate) style: Style,
    pub(crate) value: Estimate,
    pub(crate) ringed: bool,
}

/// Compares series where nothing is swept, or the designs of one series.
#[derive(Debug)]
pub(crate) struct BarChart<'a> {
    pub(crate) heading: Heading,
    pub(crate) label: &'a str,
    pub(crate) unit: Unit,
    pub(crate) bars: Vec<Bar<'a>>,
    /// What a ring means, if any bar has one.
    pub(crate) ring_key: Option<String>,
}

#[derive(Debug)]
pub(crate) struct Stack<'a> {
    pub(crate) name: &'a str,
    pub(crate) style: Style,
    /// A share for each of the chart's parts. They add up to 1.
    pub(crate) shares: Vec<f64>,
}

/// Splits each series into the same parts.
#[derive(Debug)]
pub(crate) struct StackChart<'a> {
    pub(crate) heading: Heading,
    pub(crate) label: &'a str,
    pub(crate) parts: &'a [&'a str],
    pub(crate) stacks: Vec<Stack<'a>>,
}

#[derive(Template)]
#[template(path = "bars.svg")]
struct BarsSvg<'a> {
    heading: &'a Heading,
    frame: PlotArea,
    label: String,
    ticks: Vec<Tick>,
    keys: Vec<PartKey>,
    rows: Vec<BarRow>,
    height: i32,
    ring_key: Option<&'a str>,
}

/// The name of a part, beside a patch of its colour.
struct PartKey {
    x: i32,
    y: i32,
    label: String,
}

struct BarRow {
    y: i32,
    name: String,
    style: Style,
    hover: String,
    shape: RowShape,
}

enum RowShape {
    /// A dot rather than a bar, since a bar's length means nothing on a logarithmic axis.
    Dot {
        x: i32,
        low: i32,
        high: i32,
        value: String,
        ringed: bool,
    },
    Parts(Vec<StackSegment>),
}

struct StackSegment {
    x: i32,
    width: i32,
    /// Empty if it would not fit.
    label: String,
}

#[derive(Clone, Copy)]
struct PlotArea {
    left: i32,
    right: i32,
    top: i32,
    bottom: i32,
}

impl PlotArea {
    fn around<'a>(names: impl ExactSizeIterator<Item = &'a str>, top: i32, right: i32) -> Self {
        let bottom = top + names.len() as i32 * ROW_HEIGHT;
        let widest = names.map(|name| text_width(&shortened(name, NAME_CHARACTERS))).max();
        Self { left: widest.unwrap_or(0) + 44, right, top, bottom }
    }

    fn x(&self, share: f64) -> i32 {
        between(self.left, self.right, share)
    }

    fn row(&self, at: usize, name: &str, style: Style, values: &str, shape: RowShape) -> BarRow {
        let y = self.top + at as i32 * ROW_HEIGHT + ROW_HEIGHT / 2;
        let hover = format!("{name}: {values}");
        BarRow { y, name: shortened(name, NAME_CHARACTERS), style, hover, shape }
    }
}

impl BarChart<'_> {
    pub(crate) fn svg(&self) -> askama::Result<String> {
        let names = self.bars.iter().map(|bar| bar.name);
        let frame = PlotArea::around(names, self.heading.bottom() + 10, WIDTH - 140);
        let scale = Scale::fitting(self.bars.iter().map(|bar| bar.value), self.unit);
        let x = |value: f64| frame.x(scale.place(value));
        let row = |(at, bar): (usize, &Bar)| {
            let ((low, high), value) = (bar.value.ends(), self.unit.show(bar.value.median));
            let (low, high, x) = (x(low), x(high), x(bar.value.median));
            let dot = RowShape::Dot { x, low, high, value: value.clone(), ringed: bar.ringed };
            frame.row(at, bar.name, bar.style, &value, dot)
        };
        let mut ticks: Vec<_> =
            scale.ticks.iter().map(|&at| Tick { at: x(at), label: self.unit.show(at) }).collect();
        ticks.dedup_by(|next, kept| {
            (next.at - kept.at) * 2 < text_width(&kept.label) + text_width(&next.label) + 20
        });
        BarsSvg {
            heading: &self.heading,
            frame,
            label: self.heading.axis(self.label, scale.log),
            ticks,
            keys: Vec::new(),
            height: frame.bottom + 84 + self.ring_key.as_ref().map_or(0, |_| RING_KEY_HEIGHT),
            ring_key: self.ring_key.as_deref(),
            rows: self.bars.iter().enumerate().map(row).collect(),
        }
        .render()
    }
}

impl StackChart<'_> {
    pub(crate) fn svg(&self) -> askama::Result<String> {
        let names = self.stacks.iter().map(|stack| stack.name);
        let keys = keys(self.parts, self.heading.bottom() + LINE_HEIGHT);
        let top = keys.last().map_or(self.heading.bottom(), |key| key.y) + 20;
        let frame = PlotArea::around(names, top, WIDTH - 44);
        let row = |(at, stack): (usize, &Stack)| {
            let (mut parts, mut values, mut sum) = (Vec::new(), Vec::new(), 0.0);
            for (name, &share) in self.parts.iter().zip(&stack.shares) {
                let (x, label) = (frame.x(sum), format!("{:.0}%", share * 100.0));
                sum += share;
                let width = frame.x(sum) - x;
                let fits = width > text_width(&label) + 12;
                parts.push(StackSegment {
                    x,
                    width,
                    label: if fits { label } else { String::new() },
                });
                values.push(format!("{} {name}", Unit::Share.show(share)));
            }
            frame.row(at, stack.name, stack.style, &values.join(", "), RowShape::Parts(parts))
        };
        let tick = |share| Tick { at: frame.x(share), label: Unit::Share.show(share) };
        BarsSvg {
            heading: &self.heading,
            frame,
            label: self.heading.axis(self.label, false),
            ticks: [0.0, 0.25, 0.5, 0.75, 1.0].map(tick).into(),
            keys,
            height: frame.bottom + 84,
            ring_key: None,
            rows: self.stacks.iter().enumerate().map(row).collect(),
        }
        .render()
    }
}

/// Lays out the legend of `parts` in as many lines as it needs, from the baseline `y` down.
fn keys(parts: &[&str], mut y: i32) -> Vec<PartKey> {
    let mut next = 20;
    let key = |part: &&str| {
        let label = shortened(part, NAME_CHARACTERS);
        let width = text_width(&label) + 48;
        if next + width > WIDTH {
            (next, y) = (20, y + LINE_HEIGHT);
        }
        next += width;
        PartKey { x: next - width, y, label }
    };
    parts.iter().map(key).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_wrap_rather_than_leave_the_chart() {
        let keys = keys(&["a rather long part"; 4], 100);
        let places: Vec<_> = keys.iter().map(|key| (key.x, key.y)).collect();
        assert_eq!(places, [(20, 100), (302, 100), (584, 100), (20, 130)]);
    }
}
