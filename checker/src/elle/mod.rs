//! List-append histories as Jepsen's Elle records them, in JSON or EDN.
//!
//! A transaction appends unique elements to lists and reads whole lists, so the longest read of a
//! key gives its version order (Kingsbury and Alvaro, "Elle", 2020). If some transaction reads
//! `[1 2 3]`, the appenders of 1, 2 and 3 wrote in that order. A transaction that read `[1]` then
//! follows the appender of 1, and has an anti-dependency on the appender of 2. Appends that nobody
//! read come after all those that were read, in an order that the history leaves open.

mod check;
mod edn;
mod history;
mod json;
mod load;
mod value;

pub use history::History;
