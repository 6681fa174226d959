//! The rule language: its tree, parser, errors and plain English reading.

mod advice;
mod contract;
mod error;
mod json;
mod lexer;
mod misreading;
mod parser;
mod print;
mod reading;
#[cfg(test)]
mod tests;
mod tree;

pub use advice::{Advice, advice, unseen_names};
pub use contract::{parse_contract, rename_kept};
pub use json::tree_json;
pub use misreading::misreadings;
pub use parser::{parse, parse_selector};
pub use print::selector_text;
pub use reading::reading;
pub use tree::{Condition, Count, Days, Goal, Junction, Rule, Window, WrittenDuration};
