//! The line that says what was just done.

use axum::response::{IntoResponse, Redirect, Response};

/// A link carries only the key, so that nobody can put words of their own on a page.
#[derive(Debug, Clone, Copy)]
pub struct Notice {
    key: &'static str,
    text: &'static str,
}

impl Notice {
    pub const SAVED: Self = Self { key: "saved", text: "Saved." };
    pub const DELETED: Self = Self { key: "deleted", text: "Deleted." };
    pub const PAUSED: Self = Self { key: "paused", text: "Paused. Nothing is judged meanwhile." };
    pub const RESUMED: Self = Self { key: "resumed", text: "Resumed." };
    pub const LOGGED: Self = Self { key: "logged", text: "Event logged." };
    pub const ACKNOWLEDGED: Self = Self { key: "acknowledged", text: "Acknowledged." };
    pub const SNOOZED: Self = Self { key: "snoozed", text: "Snoozed. Violations are still kept." };
    pub const TESTED: Self = Self { key: "tested", text: "The test message was delivered." };
    pub const RETRIED: Self = Self { key: "retried", text: "Trying again." };
    pub const REVOKED: Self = Self { key: "revoked", text: "The token no longer works." };
    pub const PASSWORD: Self =
        Self { key: "password", text: "Password changed. Other devices are logged out." };

    const ALL: [Self; 11] = [
        Self::SAVED,
        Self::DELETED,
        Self::PAUSED,
        Self::RESUMED,
        Self::LOGGED,
        Self::ACKNOWLEDGED,
        Self::SNOOZED,
        Self::TESTED,
        Self::RETRIED,
        Self::REVOKED,
        Self::PASSWORD,
    ];

    pub(super) fn text_of(key: &str) -> Option<&'static str> {
        Self::ALL.iter().find(|notice| notice.key == key).map(|notice| notice.text)
    }

    /// The address of one of Sentinel's own pages, with this notice on it.
    pub fn on(self, page: &str) -> String {
        let page = if is_local(page) { page } else { "/" };
        format!("{page}{}done={}", if page.contains('?') { '&' } else { '?' }, self.key)
    }

    pub fn redirect(self, page: &str) -> Response {
        Redirect::to(&self.on(page)).into_response()
    }
}

fn is_local(page: &str) -> bool {
    let plain = page.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    plain && page.starts_with('/') && !page.starts_with("//")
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
