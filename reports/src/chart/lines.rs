//! Curves against threads or a swept parameter.

use std::collections::BTreeSet;
use std::fmt::Write;

use askama::Template;

use super::scale::{Scale, Spacing, spread};
use super::{
    Heading, MANY_SERIES, RING_KEY_HEIGHT, Style, Tick, WIDTH, between, shortened, text_width,
};
use crate::stats::Estimate;
use crate::unit::Unit;

const LEFT: i32 = 140;
const RIGHT: i32 = WIDTH - 24;
/// The space between the plot's sides and its first and last points.
const INSET: i32 = 26;
const PLOT_HEIGHT: i32 = 400;
const BOUNDARY_ROW: i32 = 24;
/// The width and height of a marker.
const MARKER: i32 = 16;

/// One swept value.
#[derive(Clone, Debug)]
pub(crate) struct AxisValue {
    pub(crate) label: String,
    /// Its size, unless it is a word.
    pub(crate) amount: Option<f64>,
}

/// One series, with a value or a gap for each column.
#[derive(Debug)]
pub(crate) struct LineSeries<'a> {
    pub(crate) name: &'a str,
    pub(crate) style: Style,
    pub(crate) values: Vec<Option<Estimate>>,
    /// The columns whose points get a ring.
    pub(crate) ringed: Vec<usize>,
}

/// A place on the horizontal axis past which the hardware behaves differently.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Boundary {
    pub(crate) after: f64,
    pub(crate) label: String,
    /// Whether everything past it is shaded.
    pub(crate) shades: bool,
}

#[derive(Debug)]
pub(crate) struct LineChart<'a> {
    pub(crate) heading: Heading,
    pub(crate) x_label: &'a str,
    pub(crate) y_label: &'a str,
    pub(crate) unit: Unit,
    /// In ascending order.
    pub(crate) columns: &'a [AxisValue],
    pub(crate) boundaries: &'a [Boundary],
    pub(crate) lines: Vec<LineSeries<'a>>,
    /// What a ring means, if any point has one.
    pub(crate) ring_key: Option<String>,
    /// Whether points that would hide one another are moved apart sideways.
    pub(crate) dodges_ties: bool,
}

#[derive(Template)]
#[template(path = "lines.svg")]
struct LinesSvg<'a> {
    heading: &'a Heading,
    height: i32,
    top: i32,
    bottom: i32,
    x_label: String,
    y_label: String,
    x_ticks: Vec<Tick>,
    y_ticks: Vec<Tick>,
    boundary_lines: Vec<BoundaryLine<'a>>,
    curves: Vec<Curve>,
    hovers: Vec<HoverBand>,
    ring_key: Option<&'a str>,
}

/// The vertical line that marks a [`Boundary`], and the position of its label.
struct BoundaryLine<'a> {
    x: i32,
    label_x: i32,
    row: i32,
    boundary: &'a Boundary,
}

struct Curve {
    style: Style,
    path: String,
    whiskers: String,
    rings: Vec<(i32, i32)>,
}

/// An invisible vertical band around a column, whose tooltip lists the column's values.
struct HoverBand {
    left: i32,
    width: i32,
    text: String,
}

impl LineChart<'_> {
    pub(crate) fn svg(&self) -> askama::Result<String> {
        let (spacing, places) = spread(&self.columns.iter().map(|c| c.amount).collect::<Vec<_>>());
        let xs: Vec<_> =
            places.iter().map(|&at| between(LEFT + INSET, RIGHT - INSET, at)).collect();
        let estimates = self.lines.iter().flat_map(|line| line.values.iter().flatten());
        let scale = Scale::fitting(estimates.copied(), self.unit);
        let boundary_lines = self.boundary_lines(&xs, spacing);
        let rows = boundary_lines.iter().map(|line| line.row + 1).max().unwrap_or(0);
        let top = self.heading.bottom() + 10 + rows.max(1) * BOUNDARY_ROW;
        let bottom =
            top + if self.lines.len() > MANY_SERIES { PLOT_HEIGHT * 8 / 5 } else { PLOT_HEIGHT };
        let y = |value: f64| between(bottom, top, scale.place(value));
        let y_tick = |&tick: &f64| Tick { at: y(tick), label: self.unit.show(tick) };
        let note = if spacing == Spacing::Log { " (log)" } else { "" };
        let own_xs = self.places(&xs, y);
        // On a slope, a point that was moved aside would otherwise seem to lead or to trail.
        let moved = own_xs.iter().any(|own| *own != xs);
        let (ties, room) = if moved { ("; ties stand side by side", 22) } else { ("", 48) };
        LinesSvg {
            heading: &self.heading,
            height: bottom + 84 + self.ring_key.as_ref().map_or(0, |_| RING_KEY_HEIGHT),
            ring_key: self.ring_key.as_deref(),
            top,
            bottom,
            x_label: format!("{}{note}{ties}", shortened(self.x_label, room)),
            y_label: self.heading.axis(self.y_label, scale.log),
            x_ticks: self.x_ticks(&xs),
            y_ticks: scale.ticks.iter().map(y_tick).collect(),
            boundary_lines,
            curves: self.lines.iter().zip(&own_xs).map(|(line, xs)| curve(line, xs, y)).collect(),
            hovers: self.hovers(&xs),
        }
        .render()
    }

    /// Where each line has its points along the horizontal axis, given the columns' places `xs`.
    fn places(&self, xs: &[i32], y: impl Fn(f64) -> i32) -> Vec<Vec<i32>> {
        let mut places = vec![xs.to_vec(); self.lines.len()];
        let distinct = BTreeSet::from_iter(xs.iter().copied());
        for (column, &x) in xs.iter().enumerate().filter(|_| self.dodges_ties) {
            // Points that are moved apart stay inside the plot, and clear of the next columns.
            let beside = [distinct.range(..x).next_back(), distinct.range(x + 1..).next()];
            let gaps = beside.into_iter().flatten().map(|&other| (other - x).abs());
            let room = gaps.map(|gap| gap * 2 / 3).fold(2 * INSET, i32::min);
            let height =
                |(at, line): (usize, &LineSeries)| Some((y(line.values[column]?.median), at));
            let mut heights: Vec<_> = self.lines.iter().enumerate().filter_map(height).collect();
            heights.sort_unstable();
            for ties in heights.chunk_by_mut(|above, below| below.0 - above.0 < MARKER / 2) {
                ties.sort_unstable_by_key(|&(_, line)| line);
                let steps = ties.len() as i32 - 1;
                let step = MARKER.min(room / steps.max(1));
                for (at, &(_, line)) in (0..).zip(&*ties) {
                    places[line][column] += at * step - steps * step / 2;
                }
            }
        }
        places
    }

    /// As many labels as fit without touching, the ends first.
    fn x_ticks(&self, xs: &[i32]) -> Vec<Tick> {
        let mut ticks: Vec<Tick> = Vec::new();
        let last = xs.len().checked_sub(1);
        for column in last.into_iter().chain(0..last.unwrap_or(0)) {
            let label = shortened(&self.columns[column].label, 16);
            let at = xs[column].min(WIDTH - 4 - text_width(&label) / 2);
            let clear = |other: &Tick| {
                (other.at - at).abs() * 2 >= text_width(&other.label) + text_width(&label) + 20
            };
            if ticks.iter().all(clear) {
                ticks.push(Tick { at, label });
            }
        }
        ticks
    }

    /// The boundaries that some point lies past, their labels stacked where they would collide.
    fn boundary_lines(&self, xs: &[i32], spacing: Spacing) -> Vec<BoundaryLine<'_>> {
        let mut boundary_lines: Vec<BoundaryLine> = Vec::new();
        for boundary in self.boundaries {
            let Some(x) = self.locate(boundary.after, xs, spacing) else { continue };
            let width = |boundary: &Boundary| text_width(&boundary.label) * 5 / 6;
            let label_x = (x + 6).min(WIDTH - 8 - width(boundary)).max(0);
            let collides = |other: &BoundaryLine| {
                label_x < other.label_x + width(other.boundary)
                    && other.label_x < label_x + width(boundary)
            };
            let free = |&row: &i32| {
                !boundary_lines.iter().any(|other| other.row == row && collides(other))
            };
            let row = (0..).find(free).unwrap_or(0);
            boundary_lines.push(BoundaryLine { x, label_x, row, boundary });
        }
        boundary_lines
    }

    fn locate(&self, amount: f64, xs: &[i32], spacing: Spacing) -> Option<i32> {
        let next = self.columns.iter().position(|c| c.amount.is_some_and(|at| at > amount))?;
        let Some(previous) = next.checked_sub(1) else { return Some(LEFT) };
        let (low, high) = (self.columns[previous].amount?, self.columns[next].amount?);
        let share = match spacing {
            Spacing::Log => (amount / low).ln() / (high / low).ln(),
            Spacing::Linear | Spacing::Even => (amount - low) / (high - low),
        };
        Some(between(xs[previous], xs[next], share))
    }

    /// A band for each column, which lists its values from the highest down.
    fn hovers(&self, xs: &[i32]) -> Vec<HoverBand> {
        let hover = |(at, column): (usize, &AxisValue)| {
            let left = at.checked_sub(1).map_or(LEFT, |before| xs[before].midpoint(xs[at]));
            let right = xs.get(at + 1).map_or(RIGHT, |after| after.midpoint(xs[at]));
            let mut values: Vec<_> =
                self.lines.iter().filter_map(|line| Some((line, line.values[at]?))).collect();
            values.sort_by(|(_, a), (_, b)| b.median.total_cmp(&a.median));
            let mut text = format!("{} {}", self.x_label, column.label);
            for (line, estimate) in values {
                let ring = if line.ringed.binary_search(&at).is_ok() { " ◯" } else { "" };
                let _ = write!(text, "\n{}: {}{ring}", line.name, self.unit.show(estimate.median));
            }
            HoverBand { left, width: right - left, text }
        };
        self.columns.iter().enumerate().map(hover).collect()
    }
}

/// Draws one series. Its line breaks at a gap, so that it never passes through a point that has no
/// value.
fn curve(line: &LineSeries, xs: &[i32], y: impl Fn(f64) -> i32) -> Curve {
    let (mut path, mut whiskers) = (String::new(), String::new());
    let points: Vec<_> = xs.iter().zip(&line.values).collect();
    for run in points.split(|(_, value)| value.is_none()) {
        for (at, (x, estimate)) in run.iter().filter_map(|&(x, v)| Some((x, (*v)?))).enumerate() {
            let _ = write!(path, "{}{x} {}", if at == 0 { 'M' } else { ' ' }, y(estimate.median));
            let (low, high) = (y(estimate.ends().0), y(estimate.ends().1));
            // A shorter whisker would lie behind its marker.
            if low - high > 6 {
                let _ = write!(whiskers, "M{} {low}h12m-6 0V{high}m-6 0h12", x - 6);
            }
        }
        if run.len() == 1 {
            path.push_str("h0");
        }
    }
    let ring = |&at: &usize| Some((xs[at], y(line.values[at]?.median)));
    Curve {
        style: line.style,
        path,
        whiskers,
        rings: line.ringed.iter().filter_map(ring).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chart::Styles;

    fn columns(amounts: impl IntoIterator<Item = u32>) -> Vec<AxisValue> {
        amounts
            .into_iter()
            .map(|n| AxisValue { label: n.to_string(), amount: Some(n.into()) })
            .collect()
    }

    fn chart<'a>(columns: &'a [AxisValue], boundaries: &'a [Boundary]) -> LineChart<'a> {
        let heading = Heading { simulated: false, place: String::new(), title: String::new() };
        let (x_label, y_label, unit) = ("threads", "ops/s", Unit::Plain);
        let (lines, ring_key, dodges_ties) = (Vec::new(), None, true);
        LineChart {
            heading,
            x_label,
            y_label,
            unit,
            columns,
            boundaries,
            lines,
            ring_key,
            dodges_ties,
        }
    }

    #[test]
    fn a_line_breaks_at_gaps_and_its_whiskers_span_the_interval() {
        let values = [&[10.0][..], &[], &[20.0, 30.0, 50.0], &[40.0]];
        let values = values.map(|repeats| Estimate::of(repeats.iter().copied())).to_vec();
        let style = Styles::assign(&[], 1).of("a", 0);
        let line = LineSeries { name: "a", style, values, ringed: vec![1, 3] };
        let curve = curve(&line, &[100, 200, 300, 400], |value| 100 - value as i32);
        assert_eq!(curve.path, "M100 90h0M300 70 400 60");
        assert_eq!(curve.whiskers, "M294 80h12m-6 0V50m-6 0h12");
        assert_eq!(curve.rings, [(400, 60)]);
    }

    #[test]
    fn only_points_that_coincide_are_moved_apart() {
        let (columns, style) = (columns([1, 2]), Styles::assign(&[], 1).of("a", 0));
        let line = |medians: [f64; 2]| {
            let values = medians.map(|median| Estimate::of([median])).to_vec();
            LineSeries { name: "a", style, values, ringed: Vec::new() }
        };
        let mut chart = chart(&columns, &[]);
        chart.lines = [[10.0, 10.0], [11.0, 90.0], [9.0, 12.0]].map(line).into();
        let places = |chart: &LineChart| chart.places(&[200, 400], |value| value as i32);
        assert_eq!(places(&chart), [[184, 392], [200, 400], [216, 408]]);
        chart.dodges_ties = false;
        assert_eq!(places(&chart), [[200, 400]; 3]);
    }

    #[test]
    fn crowded_labels_are_thinned_but_the_ends_stay() {
        let columns = columns(1000..1100);
        let xs: Vec<_> = (0..100).map(|at| LEFT + at * 7).collect();
        let mut ticks = chart(&columns, &[]).x_ticks(&xs);
        ticks.sort_by_key(|tick| tick.at);
        assert_eq!((&*ticks[0].label, &*ticks[ticks.len() - 1].label), ("1000", "1099"));
        assert!(ticks.windows(2).all(|pair| pair[1].at - pair[0].at > text_width("1000")));
    }

    #[test]
    fn boundaries_show_only_when_a_point_lies_past_them() {
        let columns = columns([4, 16, 64]);
        let boundaries = [2.0, 8.0, 16.0, 64.0].map(|after| Boundary {
            after,
            label: "a long label".to_owned(),
            shades: false,
        });
        let chart = chart(&columns, &boundaries);
        let boundary_lines = chart.boundary_lines(&[300, 400, 500], Spacing::Log);
        let places: Vec<_> = boundary_lines.iter().map(|line| (line.x, line.row)).collect();
        assert_eq!(places, [(LEFT, 0), (350, 0), (400, 1)]);
    }
}
