//! The rule language: its tree, parser, errors and plain English reading.

mod tree;

pub use tree::{Condition, Count, Days, Goal, Junction, Rule, Window, WrittenDuration};
