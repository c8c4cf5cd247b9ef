//! The items of `lockbench_engine::protocols`.

use std::fmt::Debug;

use lockbench_checker::Level;
use lockbench_engine::protocols::{ALL, About, Isolation};

const _: &[About] = ALL;

const fn pin_isolation() {
    variants!(Isolation { Serializable, Snapshot, ReadCommitted, None });
    implements!(Isolation: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(Isolation) -> &'static str = Isolation::name;
    is_const!(Isolation::name(_));
    let _: fn(Isolation) -> Option<Level> = Isolation::level;
    is_const!(Isolation::level(_));
}

fn pin_about() {
    fields! { About {
        name: &'static str, aliases: &'static [&'static str], summary: &'static str,
        isolation: Isolation,
    }}
    implements!(About: Clone + Copy + Debug + Send + Sync + Unpin);
}
