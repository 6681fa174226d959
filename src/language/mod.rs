//! The rule language: its tree, parser, errors and plain English reading.

mod advice;
mod away;
mod contract;
mod error;
mod json;
mod lexer;
mod misreading;
mod names;
mod notes;
mod parser;
mod print;
mod reading;
mod state;
#[cfg(test)]
mod tests;
mod times;
mod tree;

pub use advice::{Advice, advice, unseen_names};
pub use away::AWAY;
pub use contract::{parse_contract, rename_kept};
pub use json::tree_json;
pub use lexer::is_keyword;
pub use misreading::misreadings;
pub use notes::{Known, notes};
pub use parser::{parse, parse_selector};
pub use print::selector_text;
pub use reading::{Tense, demand, fact, reading};
pub use state::{Junction, NamedState, State};
pub use times::{Days, TimeOfDay, TimeRange, WrittenDuration};
pub use tree::{Body, Condition, Count, Goal, Measure, MeasureKind, Rule, Scope, Window};
