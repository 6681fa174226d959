//! The QR code and the link with which a phone subscribes to an ntfy topic.

use askama::Template;
use qrcode::{Color, QrCode};

use crate::notify::Ntfy;

/// Scanners need this many light modules around the code.
const QUIET_ZONE: usize = 4;

#[derive(Template)]
#[template(path = "notifications/subscription.html")]
pub struct Subscription {
    link: String,
    topic: String,
    width: usize,
    path: String,
}

impl askama::filters::HtmlSafe for Subscription {}

impl Subscription {
    pub fn to(server: &str, topic: &str) -> Option<Self> {
        let link = Ntfy::subscription_link(server.trim(), topic.trim())?;
        let code = QrCode::new(&link).ok()?;
        let dark =
            code.to_colors().into_iter().enumerate().filter(|(_, colour)| *colour == Color::Dark);
        let square = |(place, _)| {
            format!(
                "M{} {}h1v1h-1z",
                place % code.width() + QUIET_ZONE,
                place / code.width() + QUIET_ZONE
            )
        };
        Some(Self {
            link,
            topic: topic.to_owned(),
            width: code.width() + 2 * QUIET_ZONE,
            path: dark.map(square).collect(),
        })
    }
}
