//! Evaluates one rule against history at one instant, and puts the outcome into words.

mod calendar;
mod evaluate;
mod explain;
mod facts;
mod measures;
mod message;
mod plan;
mod planning;
mod signal;
mod sums;
mod sun;
mod wording;

pub use self::calendar::Calendar;
pub use self::evaluate::{EvaluationContext, Evaluator, Finding, Named, Occasion};
pub use self::explain::{lacking, one_short_of, so_far};
pub use self::message::fill_message;
pub use self::plan::{Counting, Plan, Reach, Test};
pub use self::wording::Explanation;
