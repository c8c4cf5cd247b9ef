//! List-append histories as Jepsen's Elle records them, in JSON or EDN.
//!
//! A transaction appends unique elements to lists and reads whole lists, so the longest read of a
//! key gives its version order (Kingsbury and Alvaro, "Elle", 2020). Appends that nobody read come
//! after those, in an order that is open.

mod check;
mod edn;
mod history;
mod json;
mod load;
mod value;

pub use history::History;
