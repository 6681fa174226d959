//! Push messages through an ntfy server.

use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::http::Post;
use super::{Failure, check_connection, secrets};
use crate::model::{Invalid, Millis, Priority, text};
use crate::notify::item::Kind;
use crate::notify::wording::{Form, Letter};

/// The server turns a message of 4,096 bytes or more into an attachment.
const MESSAGE_BYTES: usize = 4_095;
const REQUEST_BYTES: usize = 8_191;
const TITLE_BYTES: usize = 1_000;
const TOPIC_CHARS: usize = 64;

#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = NtfyChannel)]
pub struct Ntfy {
    /// The server, without the topic.
    #[schema(example = "https://ntfy.sh")]
    pub url: String,
    pub topic: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    pub token: Option<String>,
    /// PEM certificates to trust in place of the system's.
    pub ca: Option<String>,
    /// How long to wait for an answer; 10 seconds when absent.
    pub timeout: Option<Millis>,
}

impl Ntfy {
    pub(super) fn checked(mut self, stored: Option<&Self>) -> Result<Self, Invalid> {
        self.url = secrets::settle_url(&self.url, stored.map(|stored| &stored.url))?;
        check_connection(&mut self.ca, self.timeout)?;
        self.check_topic()?;
        let same = stored.is_some_and(|stored| stored.url == self.url && stored.ca == self.ca);
        let given = self.token.take().map(|token| token.trim().to_owned());
        self.token = secrets::settle("token", given, stored.and_then(|s| s.token.as_ref()), same)?;
        self.headers()?;
        Ok(self)
    }

    fn check_topic(&mut self) -> Result<(), Invalid> {
        self.topic = text::name("topic", &self.topic, TOPIC_CHARS)?.into_owned();
        if !self.topic.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_') {
            let message = "An ntfy `topic` has only the letters a to z, digits, - and _.";
            return Err(Invalid::field("topic", message));
        }
        let path = url::Url::parse(&self.url).map(|url| url.path().to_owned()).unwrap_or_default();
        if path.trim_end_matches('/').rsplit('/').next() == Some(&self.topic) {
            let message =
                "`url` is the server alone, such as https://ntfy.sh. Leave the topic off.";
            return Err(Invalid::field("url", message));
        }
        Ok(())
    }

    fn headers(&self) -> Result<HeaderMap, Invalid> {
        let bearer =
            self.token.as_ref().map(|token| HeaderValue::from_str(&format!("Bearer {token}")));
        let bearer = bearer.transpose().map_err(|_| {
            Invalid::field("token", "`token` must be one line of text. Copy it again.")
        })?;
        Ok(bearer.map(|value| (AUTHORIZATION, value)).into_iter().collect())
    }

    pub(super) fn hide(&mut self) -> Option<String> {
        self.url = secrets::shown_url(&self.url);
        self.token.take()
    }

    pub(super) fn secrets(&self) -> Vec<String> {
        secrets::of_url(&self.url).into_iter().chain(self.token.clone()).collect()
    }

    pub(super) async fn send(&self, letter: &Letter) -> Result<(), Failure> {
        let (headers, json) = (self.headers()?, self.request(letter));
        Post { url: &self.url, ca: self.ca.clone(), timeout: self.timeout, headers, json }
            .send()
            .await
    }

    pub(super) fn request(&self, letter: &Letter) -> Vec<u8> {
        let (priority, tag) = match letter.form {
            // Good news need wake no one.
            Form::Single(Kind::Recovery) => {
                (letter.priority.min(Priority::Normal), "white_check_mark")
            }
            Form::Single(Kind::Warning) => (letter.priority, "hourglass_flowing_sand"),
            Form::Single(Kind::Notice) | Form::Test => (letter.priority, "bell"),
            Form::Single(_) | Form::Summary => (letter.priority, "warning"),
        };
        let mut room = MESSAGE_BYTES;
        loop {
            let request = json!({
                "topic": self.topic,
                "title": text::shorten(&letter.title, TITLE_BYTES),
                "message": text::shorten(&letter.body, room),
                "priority": level(priority),
                "tags": [tag],
                "click": letter.link,
            });
            // Escaping can make the request several times as long as the text.
            let request = request.to_string().into_bytes();
            if request.len() <= REQUEST_BYTES || room == 0 {
                return request;
            }
            room = room * 3 / 4;
        }
    }
}

fn level(priority: Priority) -> u8 {
    match priority {
        Priority::Low => 2,
        Priority::Normal => 3,
        Priority::High => 4,
        Priority::Critical => 5,
    }
}
