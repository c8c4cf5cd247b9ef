//! The items of `lockbench_engine::workloads`.

use std::fmt::Debug;
use std::sync::Arc;

use lockbench_engine::workloads::{ALL, About, Source};
use lockbench_input::params::Spec;

const _: &[About] = ALL;

fn pin_about() {
    fields! { About {
        name: &'static str, summary: &'static str, transaction: &'static str,
        params: &'static [Spec],
    }}
    implements!(About: Clone + Copy + Debug + Send + Sync + Unpin);
}

fn pin_source<'a>() {
    let _: fn(&'a About) -> Source<'a> = Source::BuiltIn;
    let _: fn(&'a Arc<_>) -> Source<'a> = Source::File;
    implements!(Source<'a>: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(Source<'a>) -> &'static [Spec] = Source::params;
}

fn pin_source_from<'a>(it: Source<'a>) -> impl From<&'a About> {
    it
}
