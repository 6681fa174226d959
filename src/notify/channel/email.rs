//! Messages as plain e-mail, over SMTP.

use std::fmt::Write;

use lettre::Message;
use lettre::message::header::{
    ContentTransferEncoding, ContentType, HeaderName, HeaderValue, MIME_VERSION_1_0,
};
use lettre::message::{Mailbox, Mailboxes};
use rustls::pki_types::ServerName;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Failure, check_connection, check_life_of_buttons, secrets, smtp, yes};
use crate::model::{Invalid, Millis, text};
use crate::notify::wording::Letter;

const DEFAULT_TIMEOUT: Millis = Millis::SECOND.times(30);
const ADDRESS_CHARS: usize = 320;
const MOST_RECIPIENTS: usize = 20;
const SUBJECT_BYTES: usize = 900;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = EmailEncryption)]
pub enum Encryption {
    /// Upgrades the connection, and sends nothing if it cannot.
    #[default]
    Starttls,
    /// TLS from the first byte.
    #[serde(alias = "implicit", alias = "ssl")]
    Tls,
    None,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = EmailChannel)]
pub struct Email {
    /// The SMTP server.
    #[serde(alias = "server")]
    #[schema(example = "smtp.example.com")]
    pub host: String,
    /// When absent, 587 for `starttls`, 465 for `tls` and 25 for `none`.
    pub port: Option<u16>,
    #[serde(default)]
    pub tls: Encryption,
    pub username: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    pub password: Option<String>,
    pub from: String,
    /// A list of addresses, or comma-separated text.
    #[serde(deserialize_with = "list_or_text")]
    pub to: Vec<String>,
    /// PEM certificates to trust in place of the system's.
    pub ca: Option<String>,
    /// How long one message may take; 30 seconds when absent.
    pub timeout: Option<Millis>,
    /// The name by which Sentinel greets the server; this machine's when absent.
    pub greeting_name: Option<String>,
    /// Whether a message can be acknowledged, snoozed and marked as done by whoever reads it.
    #[serde(default = "yes")]
    pub buttons: bool,
    /// For how long that works; a day when absent.
    pub buttons_expire: Option<Millis>,
}

fn list_or_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    match Value::deserialize(deserializer)? {
        Value::String(text) => Ok(match text.trim().parse::<Mailboxes>() {
            Ok(mailboxes) => mailboxes.iter().map(Mailbox::to_string).collect(),
            Err(_) => text.split(',').map(str::to_owned).collect(),
        }),
        list => Vec::deserialize(list).map_err(serde::de::Error::custom),
    }
}

fn mailbox(field: &str, written: &str) -> Result<Mailbox, Invalid> {
    let written = text::name(field, written, ADDRESS_CHARS)?;
    written.parse().map_err(|_| {
        let cure = "Write it like name@example.com or Name <name@example.com>";
        Invalid::field(field, format!("\"{written}\" is not an e-mail address. {cure}."))
    })
}

impl Email {
    pub(super) fn checked(mut self, stored: Option<&Self>) -> Result<Self, Invalid> {
        self.check_server()?;
        self.from = mailbox("from", &self.from)?.to_string();
        self.to.retain(|address| !address.trim().is_empty());
        if !(1..=MOST_RECIPIENTS).contains(&self.to.len()) {
            let message = format!("`to` needs from 1 to {MOST_RECIPIENTS} addresses.");
            return Err(Invalid::field("to", message));
        }
        for address in &mut self.to {
            *address = mailbox("to", address)?.to_string();
        }
        self.settle_login(stored)?;
        Ok(self)
    }

    fn check_server(&mut self) -> Result<(), Invalid> {
        self.host = text::name("host", &self.host, ADDRESS_CHARS)?.into_owned();
        if ServerName::try_from(self.host.as_str()).is_err() {
            let message = "`host` is a name or an IP address alone, such as smtp.example.com. The port goes in `port`.";
            return Err(Invalid::field("host", message));
        }
        if self.port == Some(0) {
            return Err(Invalid::field("port", "`port` must be from 1 to 65535."));
        }
        self.greeting_name = text::optional(self.greeting_name.as_deref());
        if self.greeting_name.as_deref().is_some_and(|name| ServerName::try_from(name).is_err()) {
            return Err(Invalid::field(
                "greeting_name",
                "`greeting_name` is a host's name, such as pi.example.com.",
            ));
        }
        check_life_of_buttons(self.buttons_expire)?;
        check_connection(&mut self.ca, self.timeout)
    }

    fn settle_login(&mut self, stored: Option<&Self>) -> Result<(), Invalid> {
        self.username = text::optional(self.username.as_deref());
        let Some(username) = &self.username else {
            return match self.password.take().filter(|password| !password.is_empty()) {
                Some(_) => Err(Invalid::field("username", "A `password` needs a `username`.")),
                None => Ok(()),
            };
        };
        text::name("username", username, ADDRESS_CHARS)?;
        let same = stored.is_some_and(|old| {
            (&old.host, old.port(), old.tls, &old.ca)
                == (&self.host, self.port(), self.tls, &self.ca)
        });
        let old = stored.and_then(|old| old.password.as_ref());
        self.password = secrets::settle("password", self.password.take(), old, same)?;
        match self.password {
            Some(_) => Ok(()),
            None => Err(Invalid::field("password", "A `username` needs a `password`.")),
        }
    }

    pub(super) fn port(&self) -> u16 {
        self.port.unwrap_or(match self.tls {
            Encryption::Starttls => 587,
            Encryption::Tls => 465,
            Encryption::None => 25,
        })
    }

    pub(super) async fn send(&self, letter: &Letter) -> Result<(), Failure> {
        let timeout = self.timeout.unwrap_or(DEFAULT_TIMEOUT).to_std();
        smtp::send(self, &self.message(letter)?, &letter.reached, timeout).await
    }

    fn message(&self, letter: &Letter) -> Result<Message, Failure> {
        let from = mailbox("from", &self.from)?;
        let automatic = HeaderName::new_from_ascii_str("Auto-Submitted");
        let mut message = Message::builder()
            .message_id(Some(format!("<{}@{}>", letter.delivery_id, from.email.domain())))
            .from(from)
            .raw_header(subject(&letter.title))
            .raw_header(HeaderValue::new(automatic, "auto-generated".to_owned()))
            .header(MIME_VERSION_1_0)
            .header(ContentType::TEXT_PLAIN)
            .header(ContentTransferEncoding::QuotedPrintable);
        for address in &self.to {
            message = message.to(mailbox("to", address)?);
        }
        let mut body = format!("{}\n\n{}\n", letter.body, letter.link);
        if !letter.buttons.is_empty() {
            body.extend(
                letter.buttons.iter().map(|one| format!("\n{}:\n{}\n", one.label, one.url)),
            );
            body += "\nEach asks before it acts, and works only where Sentinel can be reached.\n";
        }
        message.body(body).map_err(|error| Failure::permanent(error.to_string()))
    }
}

fn subject(title: &str) -> HeaderValue {
    let name = HeaderName::new_from_ascii_str("Subject");
    let title = text::shorten(title, SUBJECT_BYTES).replace(char::is_control, " ");
    if !title.contains("=?") {
        return HeaderValue::new(name, title);
    }
    // lettre passes on text that looks encoded, which a reader would then decode.
    let characters: Vec<char> = title.chars().collect();
    let words = characters.chunks(4).map(|chunk| {
        let mut word = String::from("=?utf-8?q?");
        for byte in String::from_iter(chunk).bytes() {
            // Writing to a string cannot fail.
            let _ = write!(word, "={byte:02X}");
        }
        word + "?="
    });
    let encoded = words.collect::<Vec<_>>().join("\r\n ");
    HeaderValue::dangerous_new_pre_encoded(name, title, encoded)
}
