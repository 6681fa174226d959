//! The line that says what was just done.

use axum::response::{IntoResponse, Redirect, Response};

use crate::web::visitor::is_own_path;

/// A link carries only the key, so that nobody can put words of their own on a page.
#[derive(Debug, Clone, Copy)]
pub struct Notice(&'static str);

macro_rules! notices {
    ($($name:ident $key:literal: $text:literal,)*) => {
        impl Notice {
            $(pub const $name: Self = Self($key);)*

            pub(super) fn text_of(key: &str) -> Option<&'static str> {
                [$(($key, $text)),*].into_iter().find_map(|(own, text)| (own == key).then_some(text))
            }
        }
    };
}

notices! {
    SAVED "saved": "Saved.",
    DELETED "deleted": "Deleted.",
    PAUSED "paused": "Paused. Nothing is judged meanwhile.",
    RESUMED "resumed": "Resumed.",
    LOGGED "logged": "Event logged.",
    LOGGED_LATE "logged-late": "Event logged. Verdicts already given stand.",
    TAKEN_BACK "taken-back": "Taken back. Verdicts already given stand.",
    ACKNOWLEDGED "acknowledged": "Acknowledged.",
    SNOOZED "snoozed": "Snoozed. Violations are still kept.",
    BACKED_UP "backed-up": "Saved. A backup was taken, and any copies arrived.",
    TESTED "tested": "The test message was delivered.",
    RETRIED "retried": "Trying again.",
    REVOKED "revoked": "The token no longer works.",
    PASSWORD "password": "Password changed. Other devices are logged out.",
}

impl Notice {
    /// The address of one of Sentinel's own pages, with this notice on it.
    pub fn on(self, page: &str) -> String {
        let page = if is_own_path(page) { page } else { "/" };
        format!("{page}{}done={}", if page.contains('?') { '&' } else { '?' }, self.0)
    }

    pub fn redirect(self, page: &str) -> Response {
        Redirect::to(&self.on(page)).into_response()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn leads_only_to_a_local_page() {
        assert_eq!(Notice::SAVED.on("/events?type=a"), "/events?type=a&done=saved");
        for foreign in ["", "//example.org", "/\\example.org", "https://example.org", "/\t/a", "/é"]
        {
            assert_eq!(Notice::SAVED.on(foreign), "/?done=saved");
        }
    }
}
