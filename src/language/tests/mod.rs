mod contracts;
mod forms;
mod notes;
mod properties;
mod refusals;
mod released;
mod wording;

use super::*;

#[track_caller]
fn rule(text: &str) -> Rule {
    parse(text).unwrap_or_else(|error| panic!("{}", error.render(text)))
}
