//! Messages as JSON, posted to the user's own address.

use std::collections::BTreeMap;

use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use ring::hmac;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::http::Post;
use super::{Failure, check_connection, secrets};
use crate::model::{Event, Invalid, Millis, text};
use crate::notify::item::Kind;
use crate::notify::wording::{Form, Letter, Part};

const DELIVERY_HEADER: &str = "x-sentinel-delivery";
const SIGNATURE_HEADER: &str = "x-sentinel-signature";
const OWN_HEADERS: [&str; 4] =
    ["content-length", "transfer-encoding", DELIVERY_HEADER, SIGNATURE_HEADER];
const MOST_HEADERS: usize = 20;

#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = WebhookChannel)]
pub struct Webhook {
    pub url: String,
    /// The values are secrets, so they read back as null. Null keeps the stored value.
    pub headers: Option<BTreeMap<String, Option<String>>>,
    /// Signs each body with HMAC-SHA256, in the header `X-Sentinel-Signature`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    pub secret: Option<String>,
    /// PEM certificates to trust in place of the system's.
    pub ca: Option<String>,
    /// How long to wait for an answer; 10 seconds when absent.
    pub timeout: Option<Millis>,
}

impl Webhook {
    pub(super) fn checked(mut self, stored: Option<&Self>) -> Result<Self, Invalid> {
        self.url = secrets::settle_url(&self.url, stored.map(|stored| &stored.url))?;
        check_connection(&mut self.ca, self.timeout)?;
        let same = stored.is_some_and(|stored| stored.url == self.url && stored.ca == self.ca);
        let secret = stored.and_then(|stored| stored.secret.as_ref());
        self.secret = secrets::settle("secret", self.secret.take(), secret, same)?;
        self.settle_headers(stored, same)?;
        self.header_map()?;
        Ok(self)
    }

    fn settle_headers(&mut self, stored: Option<&Self>, same: bool) -> Result<(), Invalid> {
        let stored = || stored.into_iter().flat_map(Self::header_values);
        let given = self.headers.take();
        let given =
            given.unwrap_or_else(|| stored().map(|(name, _)| (name.clone(), None)).collect());
        if given.len() > MOST_HEADERS {
            return Err(Invalid::field(
                "headers",
                format!("Give at most {MOST_HEADERS} `headers`."),
            ));
        }
        let mut settled = BTreeMap::new();
        for (name, value) in given {
            let name = text::name("headers", &name, 100)?.into_owned();
            let old = stored().find(|(old, _)| old.eq_ignore_ascii_case(&name)).map(|(_, old)| old);
            if value.is_none() && old.is_none() {
                let message =
                    format!("The header \"{name}\" has no value. Give one, or remove it.");
                return Err(Invalid::field("headers", message));
            }
            let value = value.map(|value| value.trim().to_owned());
            settled.extend(secrets::settle("headers", value, old, same)?.map(|v| (name, Some(v))));
        }
        self.headers = Some(settled);
        Ok(())
    }

    fn header_values(&self) -> impl Iterator<Item = (&String, &String)> {
        self.headers.iter().flatten().filter_map(|(name, value)| Some((name, value.as_ref()?)))
    }

    fn header_map(&self) -> Result<HeaderMap, Invalid> {
        let header = |(name, value): (&String, &String)| {
            // A name that cannot be read is not repeated, as it may be a whole pasted header.
            let fault = match (HeaderName::try_from(name), HeaderValue::from_str(value)) {
                (Err(_), _) => "A header's name has only letters, digits and hyphens.".to_owned(),
                (Ok(own), _) if OWN_HEADERS.contains(&own.as_str()) => {
                    format!("Sentinel sets the header \"{name}\" itself. Remove it.")
                }
                (_, Err(_)) => format!("The header \"{name}\" must have one line of text."),
                (Ok(name), Ok(value)) => return Ok((name, value)),
            };
            Err(Invalid::field("headers", fault))
        };
        self.header_values().map(header).collect()
    }

    pub(super) fn hide(&mut self) -> Option<String> {
        self.url = secrets::shown_url(&self.url);
        self.headers.iter_mut().flatten().for_each(|(_, value)| *value = None);
        self.secret.take()
    }

    pub(super) fn secrets(&self) -> Vec<String> {
        let values = self.header_values().filter_map(|(_, value)| secrets::of_header(value));
        secrets::of_url(&self.url).into_iter().chain(values).chain(self.secret.clone()).collect()
    }

    pub(super) async fn send(&self, letter: &Letter) -> Result<(), Failure> {
        let json = body(letter).to_string().into_bytes();
        let signature = self.secret.as_ref().map(|secret| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
            (SIGNATURE_HEADER, format!("sha256={}", hex::encode(hmac::sign(&key, &json))))
        });
        let mut headers = self.header_map()?;
        for (name, value) in
            signature.into_iter().chain([(DELIVERY_HEADER, letter.delivery_id.clone())])
        {
            headers.extend(value.parse().ok().map(|value| (HeaderName::from_static(name), value)));
        }
        Post { url: &self.url, ca: self.ca.clone(), timeout: self.timeout, headers, json }
            .send()
            .await
            .map(drop)
    }
}

/// The event that the message is about, in its published form, with the message's own fields.
fn body(letter: &Letter) -> Value {
    let only = letter.parts.first().filter(|_| letter.parts.len() == 1);
    let mut body = json!(event(letter, only).published());
    if let Some(Part { item, .. }) = only.filter(|part| part.item.contract.is_some()) {
        body["contract"] = json!(item.name);
        body["contract_id"] = json!(item.contract);
        if let Some(device) = &item.device {
            body["device"] = json!(device);
        }
    }
    match (letter.form, only.and_then(|part| part.kept.as_ref())) {
        (Form::Summary, _) => body["items"] = letter.parts.iter().map(summary_item).collect(),
        (Form::Single(Kind::Recovery), Some(kept)) => {
            body["verdict_id"] = json!(kept.id);
            body["because"] = json!(kept.because);
        }
        // A goal that is met late has no verdict of its own.
        (Form::Single(Kind::Recovery), None) => {
            body["verdict_id"] = json!(only.and_then(|part| part.item.verdict));
            body["because"] = json!(letter.body);
        }
        _ => {}
    }
    body["delivery_id"] = json!(letter.delivery_id);
    body["kind"] = json!(letter.form);
    body["priority"] = json!(letter.priority);
    body["count"] = json!(letter.count);
    body["title"] = json!(letter.title);
    body["text"] = json!(letter.body);
    body["link"] = json!(letter.link);
    body
}

/// Only news of a violation has the violation's event type, so that a receiver can count them.
fn event(letter: &Letter, only: Option<&Part>) -> Event {
    let violation = only.and_then(|part| part.violation.as_ref()?.violation_event());
    let own = |event_type| Event::notice(event_type, letter.title.clone(), letter.at);
    let about_violation = |event_type| Event {
        violation: violation.as_ref().and_then(|event| event.violation.clone()),
        ..own(event_type)
    };
    match letter.form {
        Form::Single(Kind::Violation) => violation.clone().unwrap_or_else(|| own(Event::VIOLATION)),
        Form::Single(Kind::Reminder) => about_violation("contract:reminder"),
        Form::Single(Kind::Recovery) => own("contract:recovery"),
        Form::Single(Kind::Warning | Kind::Notice) => {
            only.and_then(|part| part.event.clone()).unwrap_or_else(|| own("notification:notice"))
        }
        Form::Summary => about_violation("notification:summary"),
        Form::Test => own("notification:test"),
    }
}

fn summary_item(Part { item, event, .. }: &Part) -> Value {
    json!({
        "kind": item.kind,
        "name": item.name,
        "contract_id": item.contract,
        "device": item.device,
        "verdict_id": item.verdict,
        "priority": item.priority,
        "count": item.count,
        "timestamp": item.at.unix_seconds(),
        "kept_again": item.kept.is_some(),
        "description": event.as_ref().and_then(|event| event.description.as_ref()),
    })
}
