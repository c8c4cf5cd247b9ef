//! Makes a page's chart into a file of its own, with its legend and the light theme.
//!
//! Editors and converters do not know CSS variables, so the page's rules are copied with their
//! values filled in.

use std::collections::BTreeMap;

use askama::Template;

use crate::anchors::Anchors;
use crate::chart::{LINE_HEIGHT, Style, WIDTH, shortened, text_width};
use crate::output::CHART_SIGNATURE;

const PAGE_CSS: &str = include_str!("../../templates/page.css");
const KEY_WIDTH: i32 = 84;

#[derive(Template)]
#[template(path = "standalone.svg")]
struct StandaloneSvg<'a> {
    /// The chart, from just after its `<svg`.
    chart: &'a str,
    chart_height: i32,
    height: i32,
    rules: String,
    background: &'a str,
    hollow: bool,
    keys: Vec<LegendEntry<'a>>,
}

struct LegendEntry<'a> {
    x: i32,
    y: i32,
    style: Style,
    colour: &'a str,
    name: String,
}

/// The light theme's variables.
fn theme() -> BTreeMap<&'static str, &'static str> {
    let light = between(PAGE_CSS, ":root {", "}");
    let pairs = light.split(';').filter_map(|declaration| declaration.split_once(':'));
    pairs.map(|(name, value)| (name.trim(), value.trim())).collect()
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).and_then(|(_, rest)| rest.split_once(end)).map_or("", |(found, _)| found)
}

/// The page's rules for charts, less the declarations that depend on a series.
fn rules(theme: &BTreeMap<&str, &str>) -> String {
    let charts = between(PAGE_CSS, "/* Inside charts. */", "/* Pointing at charts. */").to_owned();
    let filled =
        theme.iter().fold(charts, |css, (name, to)| css.replace(&format!("var({name})"), to));
    let rule = |line: &str| {
        let (selector, body) = line.split_once('{')?;
        let kept = body.trim_end_matches('}').split(';').filter(|part| !part.contains("var("));
        Some(format!("{selector}{{{}}}\n", kept.collect::<Vec<_>>().join(";")))
    };
    filled.lines().filter_map(rule).collect()
}

pub(super) fn standalone(chart: &str, legend: &[(Style, String)]) -> askama::Result<String> {
    let theme = theme();
    let hollow = chart.starts_with("<svg class=\"chart simulated");
    let chart_height =
        between(chart, &format!("viewBox=\"0 0 {WIDTH} "), "\"").parse().unwrap_or(0);
    let (mut next, mut y) = (20, chart_height + LINE_HEIGHT / 2);
    let key = |(style, name): &(Style, String)| {
        let name = shortened(name, 58);
        let width = KEY_WIDTH + text_width(&name) + 20;
        if next + width > WIDTH {
            (next, y) = (20, y + LINE_HEIGHT);
        }
        next += width;
        let colour = theme.get(&*format!("--c{}", style.colour())).copied().unwrap_or("#000");
        LegendEntry { x: next - width, y, style: *style, colour, name }
    };
    // A chart of stacked parts has a key of its own, and no curves.
    let legend = if chart.contains("<rect class=\"part") { &[] } else { legend };
    let drawn = legend.iter().filter(|(style, _)| chart.contains(&format!("class=\"s {style}\"")));
    let keys: Vec<_> = drawn.map(key).collect();
    let file = StandaloneSvg {
        chart: chart.strip_prefix("<svg").unwrap_or(chart),
        chart_height,
        height: keys.last().map_or(chart_height, |key| key.y + LINE_HEIGHT),
        rules: rules(&theme),
        background: theme.get(if hollow { "--tint" } else { "--page" }).copied().unwrap_or("#fff"),
        hollow,
        keys,
    };
    // HTML puts up with control characters in a name, but XML does not.
    let illegal = |c: char| c.is_control() && c != '\n' || matches!(c, '\u{FFFE}' | '\u{FFFF}');
    Ok(file.render()?.replace(illegal, " "))
}

/// The first words of a chart's title, after its subject, for the name of its file.
pub(super) fn slug(chart: &str) -> String {
    let title = between(chart, "aria-label=\"", "\"");
    let mut words = title.split_once(": ").map_or(title, |(_, rest)| rest).split(", ");
    let (figure, source) = (words.next().unwrap_or(""), words.last().unwrap_or(""));
    Anchors::default().allocate(&format!("{source} {figure}"))
}
