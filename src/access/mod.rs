//! Who may do what: the password, sessions and tokens.

mod address;
mod credentials;
mod guessing;
mod local;
mod login;
mod network;
mod password;
pub mod secret;
#[cfg(test)]
mod tests;
mod tokens;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use smol_str::SmolStr;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::model::{Invalid, Millis};
use crate::pipeline::{Pipeline, Refusal};
use crate::settings::Settings;
use crate::store::StoreError;
use crate::tasks::Tasks;
pub use address::{appliance_url, is_on_loopback};
use credentials::{Credentials, LastUses};
use guessing::Guessing;
pub use local::{LOCAL_TOKEN_FILE, LOCAL_URL_FILE, reset_password, write_private};
pub use login::{SessionKey, Setup};
pub use network::is_private;
use password::Hasher;
pub use password::SHORTEST_PASSWORD;
use secret::Digest;
pub use tokens::{NewToken, Scope, Token, TokenSpec};

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("That is not the password. Check it and try again.")]
    WrongPassword { field: &'static str },
    #[error("There have been too many attempts. Try again in {}.", Millis::from(*.0).spoken())]
    SlowDown(Duration),
    #[error("{0}")]
    SetupClosed(&'static str),
    #[error("There is no token {0}. It may have been revoked.")]
    NoSuchToken(u64),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("{0}")]
    Failed(String),
}

/// Someone who has shown a session or a token.
#[derive(Debug, Clone)]
pub struct Caller {
    /// The `source` of the events that they send.
    pub name: SmolStr,
    pub scope: Scope,
    proof: Proof,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Proof {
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

#[derive(Clone)]
pub struct Access(Arc<Inner>);

struct Inner {
    pipeline: Pipeline,
    tasks: Tasks,
    started: Instant,
    credentials: watch::Sender<Credentials>,
    /// Held from reading the credentials until their change is on disk.
    changing: tokio::sync::Mutex<()>,
    last_uses: Mutex<LastUses>,
    unstored: Mutex<HashMap<Digest, Caller>>,
    guessing: Mutex<Guessing>,
    hasher: Hasher,
}

impl Access {
    pub fn open(
        settings: &Settings,
        local_url: &str,
        pipeline: Pipeline,
        tasks: Tasks,
    ) -> Result<Self, AccessError> {
        let access = Self::load(pipeline, tasks)?;
        if let Some(secret) = settings.admin_token.as_deref().filter(|secret| !secret.is_empty()) {
            access.accept_unstored(secret, "admin", Scope::Admin);
        }
        let folder = &settings.data_dir;
        match local::publish_url(folder, local_url).and_then(|()| local::token(folder)) {
            Ok(secret) => drop(access.accept_unstored(&secret, "cli", Scope::Admin)),
            // A full disk must not keep the owner from the pages.
            Err(error) => tracing::warn!(
                "Cannot write {LOCAL_TOKEN_FILE} in the data folder: {error}. Commands will need --url and SENTINEL_TOKEN"
            ),
        }
        Ok(access)
    }

    fn load(pipeline: Pipeline, tasks: Tasks) -> Result<Self, AccessError> {
        Ok(Self(Arc::new(Inner {
            credentials: watch::Sender::new(Credentials::load(pipeline.store())?),
            last_uses: Mutex::new(LastUses::load(pipeline.store())?),
            pipeline,
            tasks,
            started: Instant::now(),
            changing: tokio::sync::Mutex::default(),
            unstored: Mutex::default(),
            guessing: Mutex::default(),
            hasher: Hasher::default(),
        })))
    }

    /// Resolves once the caller's session has ended, or their token is revoked or rescoped.
    pub async fn revoked(&self, caller: &Caller) {
        let gone = |credentials: &Credentials| match caller.proof {
            Proof::Session(digest) => credentials.session(digest).is_none(),
            Proof::Token(digest) => {
                credentials.token(digest).is_none_or(|token| token.scope != caller.scope)
            }
            Proof::Unstored => false,
        };
        // The sender lives as long as `self`.
        let _ = self.0.credentials.subscribe().wait_for(gone).await;
    }

    fn accept_unstored(&self, secret: &str, name: &str, scope: Scope) -> Digest {
        let digest = Digest::of(secret);
        let caller = Caller { name: name.into(), scope, proof: Proof::Unstored };
        self.0.unstored.lock().insert(digest, caller);
        digest
    }

    fn note_use(&self, digest: Digest) {
        let mut last_uses = self.0.last_uses.lock();
        if let Some(record) = last_uses.note(digest, self.0.pipeline.now()) {
            self.0.pipeline.write_soon(record);
        }
    }

    /// Changes the credentials on disk, and then in memory.
    async fn change<T: Send + 'static>(
        &self,
        edit: impl FnOnce(&mut Credentials, &LastUses) -> Result<T, AccessError> + Send + 'static,
    ) -> Result<T, AccessError> {
        let inner = self.0.clone();
        // A task of its own, so that a client who leaves halfway cannot part memory from disk.
        let changed = self.0.tasks.run_to_end("change of credentials", async move {
            let _turn = inner.changing.lock().await;
            let mut credentials = inner.credentials.borrow().clone();
            let outcome = edit(&mut credentials, &inner.last_uses.lock())?;
            inner.pipeline.write(vec![credentials.record()]).await?;
            inner.last_uses.lock().keep_only(&credentials);
            inner.credentials.send_replace(credentials);
            Ok(outcome)
        });
        changed.await.map_err(|error| AccessError::Failed(error.to_string()))?
    }
}
