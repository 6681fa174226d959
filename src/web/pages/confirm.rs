//! The page that asks before something is removed. Its form posts to its own address.

use askama::Template;

use super::kit::{Layout, Visit};

#[derive(Template)]
#[template(path = "confirm.html")]
pub struct Confirmation<'a> {
    pub verb: &'a str,
    pub name: &'a str,
    pub consequence: &'a str,
    pub back: String,
}

impl<'a> Confirmation<'a> {
    pub fn of_deleting(name: &'a str, consequence: &'a str, back: String) -> Self {
        Self { verb: "Delete", name, consequence, back }
    }

    pub fn page(&self, visit: &Visit) -> Layout {
        visit.page(&format!("{} {}", self.verb, self.name), self)
    }
}
