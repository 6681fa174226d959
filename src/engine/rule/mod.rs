//! Evaluates one rule against history at one instant, and puts the outcome into words.

mod calendar;
mod evaluate;
mod explain;
mod plan;
mod wording;

pub use self::calendar::Calendar;
pub use self::evaluate::{EvaluationContext, Evaluator, Finding, Named, Occasion};
pub use self::explain::{because, lacking, so_far};
pub use self::plan::{Counting, Plan, Reach};
pub use self::wording::{evidence, fill_message};
