//! Weighs one rule against history at one instant, and puts the outcome into words.

mod calendar;
mod explain;
mod plan;
mod weigh;
mod wording;

pub use self::calendar::Calendar;
pub use self::explain::{because, lacking, so_far};
pub use self::plan::{Counting, Plan, Reach};
pub use self::weigh::{Finding, Named, Occasion, Scales, Scene};
pub use self::wording::{evidence, fill_message};
