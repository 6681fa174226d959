//! Push messages through an ntfy server.

use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;
use utoipa::ToSchema;

use super::http::{self, Post};
use super::{Failure, check_connection, check_life_of_buttons, secrets, yes};
use crate::model::{Invalid, Millis, Priority, text};
use crate::notify::buttons::Button;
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
    /// Whether a message can be acknowledged, snoozed and marked as done by whoever reads it.
    #[serde(default = "yes")]
    pub buttons: bool,
    /// For how long that works; a day when absent.
    pub buttons_expire: Option<Millis>,
}

impl Ntfy {
    pub(super) fn checked(mut self, stored: Option<&Self>) -> Result<Self, Invalid> {
        self.url = secrets::settle_url(&self.url, stored.map(|stored| &stored.url))?;
        check_connection(&mut self.ca, self.timeout)?;
        check_life_of_buttons(self.buttons_expire)?;
        self.check_topic(stored.is_some_and(|stored| stored.url == self.url))?;
        let same = stored.is_some_and(|stored| stored.url == self.url && stored.ca == self.ca);
        let given = self.token.take().map(|token| token.trim().to_owned());
        self.token = secrets::settle("token", given, stored.and_then(|s| s.token.as_ref()), same)?;
        self.headers()?;
        Ok(self)
    }

    fn check_topic(&mut self, url_was_stored: bool) -> Result<(), Invalid> {
        self.topic = text::name("topic", &self.topic, TOPIC_CHARS)?.into_owned();
        if !self.topic.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_') {
            let message = "An ntfy `topic` has only the letters a to z, digits, - and _.";
            return Err(Invalid::field("topic", message));
        }
        // ntfy would take a path for the topic. A proxy's own path is told by its name or a last slash.
        let path = Url::parse(&self.url).map(|url| url.path().to_owned()).unwrap_or_default();
        let last = path.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
        let is_a_proxys = path.ends_with('/') || last == "ntfy" || path.matches('/').count() > 1;
        if last == self.topic || !(is_a_proxys || url_was_stored) {
            return Err(Invalid::field("url", self.path_is_a_topic(last)));
        }
        Ok(())
    }

    fn path_is_a_topic(&self, last: &str) -> String {
        let server =
            Url::parse(&self.url).map(|url| url.origin().ascii_serialization()).unwrap_or_default();
        format!(
            "ntfy takes the end of this address for the topic. Make `url` just {server}, and `topic` {}. If the path is a proxy's, end it with a slash.",
            text::shorten(last, TOPIC_CHARS)
        )
    }

    /// The link that the Android app subscribes with.
    pub fn subscription_link(url: &str, topic: &str) -> Option<String> {
        let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
        let server = url[url::Position::BeforeHost..url::Position::AfterPath].trim_end_matches('/');
        let topic: String = form_urlencoded::byte_serialize(topic.as_bytes()).collect();
        Some(format!(
            "ntfy://{server}/{topic}{}",
            if url.scheme() == "http" { "?secure=false" } else { "" }
        ))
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
        let post =
            Post { url: &self.url, ca: self.ca.clone(), timeout: self.timeout, headers, json };
        let answer: Value =
            serde_json::from_slice(&http::start_of(post.send().await?).await).unwrap_or_default();
        match answer["topic"].as_str().filter(|topic| *topic != self.topic) {
            Some(other) => Err(Failure::permanent(self.path_is_a_topic(other))),
            None => Ok(()),
        }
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
            let mut request = json!({
                "topic": self.topic,
                "title": text::shorten(&letter.title, TITLE_BYTES),
                "message": text::shorten(&letter.body, room),
                "priority": level(priority),
                "tags": [tag],
                "click": letter.link,
            });
            if !letter.buttons.is_empty() {
                request["actions"] = letter.buttons.iter().map(action).collect();
            }
            // Escaping can make the request several times as long as the text.
            let request = request.to_string().into_bytes();
            if request.len() <= REQUEST_BYTES || room == 0 {
                return request;
            }
            room = room * 3 / 4;
        }
    }
}

fn action(button: &Button) -> Value {
    json!({"action": "http", "label": button.label, "url": button.url, "method": "POST", "clear": true})
}

fn level(priority: Priority) -> u8 {
    match priority {
        Priority::Low => 2,
        Priority::Normal => 3,
        Priority::High => 4,
        Priority::Critical => 5,
    }
}
