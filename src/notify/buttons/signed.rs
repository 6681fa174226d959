//! What a button asks for, in a form that nobody else can make or alter.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::hmac;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::model::{InstanceId, Millis};
use crate::notify::ChannelId;

const SIGNATURE_BYTES: usize = 32;
pub const SNOOZE: Millis = Millis::HOUR;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Deed {
    Acknowledge,
    Snooze,
    /// Logs an event of this type.
    Done(SmolStr),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub deed: Deed,
    pub instance: InstanceId,
    /// The violation that the message told of, or else the warning's event.
    pub verdict: Option<u64>,
    pub warning: Option<u64>,
    pub channel: ChannelId,
    /// The message's number.
    pub message: u64,
    /// In Unix milliseconds.
    pub expires: i64,
}

impl Deed {
    pub fn label(&self) -> &'static str {
        match self {
            Self::Acknowledge => "Acknowledge",
            Self::Snooze => "Snooze 1 h",
            Self::Done(_) => "Done",
        }
    }
}

impl Request {
    /// The same in every message about one violation, but that each reminder may be snoozed.
    pub fn once_key(&self) -> String {
        let deed = match self.deed {
            Deed::Snooze => format!("snooze {}", self.message),
            _ => self.deed.label().to_lowercase(),
        };
        format!("{deed}/{}/{}", self.verdict.unwrap_or_default(), self.warning.unwrap_or_default())
    }

    pub fn signed(&self, secret: &str) -> String {
        let bytes = postcard::to_stdvec(self).unwrap_or_default();
        URL_SAFE_NO_PAD.encode([&bytes, hmac::sign(&key(secret), &bytes).as_ref()].concat())
    }

    /// Nothing unless it is just as [`Request::signed`] made it.
    pub fn verified(token: &str, secret: &str) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(token).ok()?;
        let (request, signature) = bytes.split_last_chunk::<SIGNATURE_BYTES>()?;
        hmac::verify(&key(secret), request, signature).ok()?;
        postcard::from_bytes(request).ok()
    }
}

fn key(secret: &str) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_altered_or_foreign_token_is_taken() {
        let request = Request {
            deed: Deed::Snooze,
            instance: 7.into(),
            verdict: Some(3),
            warning: None,
            channel: 1,
            message: 2,
            expires: 9,
        };
        let token = request.signed("ours");
        assert_eq!(Request::verified(&token, "ours"), Some(request));
        assert_eq!(Request::verified(&token, "theirs"), None);
        for place in 0..token.len() {
            let other = if &token[place..=place] == "A" { "B" } else { "A" };
            let altered = [&token[..place], other, &token[place + 1..]].concat();
            assert_eq!(
                Request::verified(&altered, "ours").or(Request::verified(&token[..place], "ours")),
                None
            );
        }
    }
}
