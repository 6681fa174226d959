//! The kinds of channel: their settings, and how each sends.

mod email;
mod http;
mod ntfy;
mod pin;
mod smtp;
#[cfg(test)]
mod tests;
mod webhook;

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use email::Email;
pub use ntfy::Ntfy;
pub use pin::Lamp;
use pin::Pin;
use webhook::Webhook;

use super::buttons::LONGEST_LIFE;
use super::route::Route;
use super::wording::Letter;
use crate::model::{
    Invalid, Millis, Priority, fields_of, from_json_object, from_json_value, limits, text,
};
use crate::{secrets, tls};

pub type ChannelId = u64;

const LONGEST_TIMEOUT: Millis = Millis::MINUTE.times(5);

/// The fields of a channel that its owner sets. Secrets are never read back: leave one out to
/// keep it, or give empty text to remove it.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ChannelSpec {
    #[schema(example = "Phone")]
    pub name: String,
    #[serde(default = "yes")]
    pub enabled: bool,
    /// Messages below this priority pass the channel by.
    #[serde(default = "lowest")]
    pub min_priority: Priority,
    #[serde(flatten)]
    pub target: Target,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[schema(as = ChannelTarget)]
pub enum Target {
    Ntfy(Ntfy),
    Webhook(Webhook),
    Email(Email),
    Gpio(Pin),
}

/// Why an attempt failed.
#[derive(Debug, Clone, PartialEq)]
pub struct Failure {
    pub reason: String,
    /// Trying the same again would get the same answer.
    pub permanent: bool,
    pub retry_after: Option<Duration>,
    /// The recipients who did get it.
    pub reached: Vec<String>,
}

impl Failure {
    pub fn temporary(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), permanent: false, retry_after: None, reached: Vec::new() }
    }

    fn permanent(reason: impl Into<String>) -> Self {
        Self { permanent: true, ..Self::temporary(reason) }
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::permanent(invalid.message)
    }
}

fn yes() -> bool {
    true
}

fn lowest() -> Priority {
    Priority::Low
}

impl ChannelSpec {
    /// Reads and checks a user's JSON, taking the secrets that it leaves out from `stored`.
    pub fn from_json(json: Value, stored: Option<&Self>) -> Result<Self, Invalid> {
        #[derive(Deserialize)]
        #[serde(rename_all = "lowercase")]
        enum Kind {
            Ntfy,
            Webhook,
            Email,
            Gpio,
        }
        #[derive(Deserialize)]
        struct Common {
            name: String,
            kind: Kind,
            enabled: Option<bool>,
            min_priority: Option<Priority>,
        }
        fn read<T: DeserializeOwned>(json: Value) -> Result<T, Invalid> {
            let read_only = ["id", "secrets", "status"];
            from_json_object(json, "A channel of this kind", fields_of::<Common>(), &read_only)
        }
        let Value::Object(mut fields) = json else {
            return Err(Invalid::new("A channel is a JSON object with a `name` and a `kind`."));
        };
        fields.retain(|_, value| !value.is_null());
        secrets::check_types(&fields)?;
        let json = Value::Object(fields);
        let common: Common = from_json_value(json.clone())?;
        let target = match (common.kind, stored.map(|stored| &stored.target)) {
            (Kind::Ntfy, None) => Target::Ntfy(Ntfy::checked(read(json)?, None)?),
            (Kind::Ntfy, Some(Target::Ntfy(old))) => {
                Target::Ntfy(Ntfy::checked(read(json)?, Some(old))?)
            }
            (Kind::Webhook, None) => Target::Webhook(Webhook::checked(read(json)?, None)?),
            (Kind::Webhook, Some(Target::Webhook(old))) => {
                Target::Webhook(Webhook::checked(read(json)?, Some(old))?)
            }
            (Kind::Email, None) => Target::Email(Email::checked(read(json)?, None)?),
            (Kind::Email, Some(Target::Email(old))) => {
                Target::Email(Email::checked(read(json)?, Some(old))?)
            }
            (Kind::Gpio, None | Some(Target::Gpio(_))) => Target::Gpio(read(json)?),
            _ => {
                let message = "A channel keeps its `kind`. Add another channel of the new kind.";
                return Err(Invalid::field("kind", message));
            }
        };
        Ok(Self {
            name: text::name("name", &common.name, limits::NAME_CHARS)?.into_owned(),
            enabled: common.enabled.unwrap_or_else(yes),
            min_priority: common.min_priority.unwrap_or_else(lowest),
            target,
        })
    }

    pub fn route(&self) -> Route {
        Route {
            channel: self.name.clone(),
            lowest: self.min_priority,
            is_rationed: matches!(self.target, Target::Ntfy(_)),
        }
    }

    pub fn carries_messages(&self) -> bool {
        self.enabled && !matches!(self.target, Target::Gpio(_))
    }

    /// A copy that is safe to show, and the names of the secrets that it lacks.
    pub fn without_secrets(&self) -> (Self, Vec<&'static str>) {
        let mut shown = self.clone();
        let (name, secret) = match &mut shown.target {
            Target::Ntfy(ntfy) => ("token", ntfy.hide()),
            Target::Webhook(webhook) => ("secret", webhook.hide()),
            Target::Email(email) => ("password", email.password.take()),
            Target::Gpio(_) => ("", None),
        };
        (shown, secret.map(|_| name).into_iter().collect())
    }
}

impl Target {
    /// For how long a message's buttons work, if it has any.
    pub fn life_of_buttons(&self) -> Option<Millis> {
        let (has_them, life) = match self {
            Self::Ntfy(ntfy) => (ntfy.buttons, ntfy.buttons_expire),
            Self::Email(email) => (email.buttons, email.buttons_expire),
            Self::Webhook(_) | Self::Gpio(_) => (false, None),
        };
        has_them.then_some(life.unwrap_or(Millis::DAY))
    }

    /// Makes one attempt. A failure's reason is safe to log and to show.
    pub async fn send(&self, letter: &Letter) -> Result<(), Failure> {
        let (outcome, hidden) = match self {
            Self::Ntfy(ntfy) => (ntfy.send(letter).await, ntfy.secrets()),
            Self::Webhook(webhook) => (webhook.send(letter).await, webhook.secrets()),
            Self::Email(email) => {
                (email.send(letter).await, email.password.iter().cloned().collect())
            }
            Self::Gpio(_) => (Err(Failure::permanent("A pin carries no messages.")), Vec::new()),
        };
        outcome.map_err(|failure| Failure {
            reason: secrets::scrub(&failure.reason, hidden),
            ..failure
        })
    }
}

/// Tidies the settings that every kind that connects to a server has.
fn check_connection(ca: &mut Option<String>, timeout: Option<Millis>) -> Result<(), Invalid> {
    if timeout.is_some_and(|timeout| !(Millis::SECOND..=LONGEST_TIMEOUT).contains(&timeout)) {
        let message = format!("`timeout` must be from 1s to {LONGEST_TIMEOUT}.");
        return Err(Invalid::field("timeout", message));
    }
    *ca = tls::checked_ca(ca.as_deref())?;
    Ok(())
}

fn check_life_of_buttons(life: Option<Millis>) -> Result<(), Invalid> {
    if life.is_some_and(|life| !(Millis::SECOND..=LONGEST_LIFE).contains(&life)) {
        let message = format!("`buttons_expire` must be from 1s to {LONGEST_LIFE}.");
        return Err(Invalid::field("buttons_expire", message));
    }
    Ok(())
}

/// Loading the system's certificates reads many files, so it is kept off the runtime's threads.
async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Failure::temporary(error.to_string()))?
}

/// A failure to connect or to be answered. `address` names the fields that say where to.
fn unreachable(cause: &str, address: &str) -> Failure {
    let cure = if cause.contains("certificate") {
        tls::certificate_cure(cause, "ca")
    } else if cause.contains("corrupt message") {
        format!("It does not speak TLS there. Check {address}")
    } else {
        format!("Check {address}, and the network")
    };
    Failure::temporary(format!("Cannot reach the server: {}. {cure}.", cause.trim_end_matches('.')))
}
