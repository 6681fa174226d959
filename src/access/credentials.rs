//! What is stored about the password, sessions and tokens. No secret is among it.

use std::collections::HashMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::caller::Scope;
use super::secret::Digest;
use crate::model::{Millis, Time};
use crate::store::{RecordWrite, Store, StoreError, Table};

const ACCESS: Table = Table("access");
const CREDENTIALS: &str = "credentials";
const LAST_USES: &str = "last_uses";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Credentials {
    /// An Argon2id hash in the PHC format.
    pub password: Option<String>,
    pub sessions: Vec<Session>,
    pub tokens: Vec<StoredToken>,
    pub last_token_id: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Session {
    pub digest: Digest,
    /// Where the password was given.
    pub address: IpAddr,
    pub created_at: Time,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StoredToken {
    pub id: u64,
    pub digest: Digest,
    pub name: SmolStr,
    pub scope: Scope,
    pub created_at: Time,
}

impl Credentials {
    pub fn load(store: &Store) -> Result<Self, StoreError> {
        Ok(store.record(ACCESS, CREDENTIALS)?.unwrap_or_default())
    }

    pub fn record(&self) -> RecordWrite {
        RecordWrite::put(ACCESS, CREDENTIALS, self).of_a_setting()
    }

    pub fn session(&self, digest: Digest) -> Option<&Session> {
        self.sessions.iter().find(|session| session.digest == digest)
    }

    pub fn token(&self, digest: Digest) -> Option<&StoredToken> {
        self.tokens.iter().find(|token| token.digest == digest)
    }

    /// Whoever knew the old password is logged out with it.
    pub fn replace_password(&mut self, hash: Option<String>) {
        self.password = hash;
        self.sessions.clear();
    }
}

/// When each session and token was last used: exact in memory, and to the day on disk.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct LastUses(HashMap<Digest, Time>);

impl LastUses {
    pub fn load(store: &Store) -> Result<Self, StoreError> {
        Ok(store.record(ACCESS, LAST_USES)?.unwrap_or_default())
    }

    pub fn get(&self, digest: Digest) -> Option<Time> {
        self.0.get(&digest).copied()
    }

    pub fn last_seen(&self, session: &Session) -> Time {
        self.get(session.digest).unwrap_or(session.created_at)
    }

    /// Gives a record to write when this is the first use of the day.
    pub fn note(&mut self, digest: Digest, now: Time) -> Option<RecordWrite> {
        let day = |time: Time| time.0.div_euclid(Millis::DAY.0);
        let before = self.0.insert(digest, now);
        (before.map(day) != Some(day(now))).then(|| RecordWrite::put(ACCESS, LAST_USES, self))
    }

    pub fn keep_only(&mut self, known: &Credentials) {
        self.0
            .retain(|digest, _| known.session(*digest).is_some() || known.token(*digest).is_some());
    }
}

pub fn check_records(store: &Store) -> Result<(), StoreError> {
    store.record::<Credentials>(ACCESS, CREDENTIALS).map(drop)
}
