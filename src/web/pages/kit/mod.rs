//! What every page is made from: the layout, forms, and ways to show times and text.

mod banner;
mod clock;
mod field;
mod form;
mod layout;
mod markup;
mod notice;
mod pins;
mod visit;

pub use banner::of_repair;
pub use clock::Clock;
pub use form::Form;
pub use layout::{Layout, error_page, retired_page};
pub use markup::{Icon, KEYWORDS, Prose, RuleText, State, Tone, counted, grouped};
pub use notice::Notice;
pub use visit::Visit;
