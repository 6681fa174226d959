//! Who is calling, and what they may do.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use utoipa::ToSchema;

use super::secret::Digest;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    /// Sends events, and nothing else.
    Ingest,
    /// Looks, and changes nothing.
    Read,
    Admin,
}

impl Scope {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ingest => "ingest",
            Self::Read => "read",
            Self::Admin => "admin",
        }
    }

    pub fn allows(self, needed: Self) -> bool {
        self == needed || self == Self::Admin
    }
}

/// Someone who has shown a session or a token.
#[derive(Debug, Clone)]
pub struct Caller {
    /// The `source` of the events that they send.
    pub name: SmolStr,
    pub scope: Scope,
    pub(super) proof: Proof,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Proof {
    Session(Digest),
    Token(Digest),
    /// A token that is not in the store: the environment's, the local one or a temporary one.
    Unstored,
}

impl Caller {
    pub fn is_session(&self) -> bool {
        matches!(self.proof, Proof::Session(_))
    }
}
