//! The credentials in memory, and the one way to change them.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::caller::{Caller, Proof, Scope};
use super::credentials::{Credentials, LastUses};
use super::error::AccessError;
use super::guessing::Guessing;
use super::password::Hasher;
use super::secret::Digest;
use crate::pipeline::Pipeline;
use crate::tasks::Tasks;

#[derive(Clone)]
pub struct Access(pub(super) Arc<Inner>);

pub(super) struct Inner {
    pub pipeline: Pipeline,
    pub tasks: Tasks,
    pub started: Instant,
    pub credentials: watch::Sender<Credentials>,
    /// Held from reading the credentials until their change is on disk.
    pub changing: tokio::sync::Mutex<()>,
    pub last_uses: Mutex<LastUses>,
    pub unstored: Mutex<HashMap<Digest, Caller>>,
    pub guessing: Mutex<Guessing>,
    pub hasher: Hasher,
}

impl Access {
    pub(super) fn load(pipeline: Pipeline, tasks: Tasks) -> Result<Self, AccessError> {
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

    pub(super) fn accept_unstored(&self, secret: &str, name: &str, scope: Scope) -> Digest {
        let digest = Digest::of(secret);
        let caller = Caller { name: name.into(), scope, proof: Proof::Unstored };
        self.0.unstored.lock().insert(digest, caller);
        digest
    }

    pub(super) fn note_use(&self, digest: Digest) {
        let mut last_uses = self.0.last_uses.lock();
        if let Some(record) = last_uses.note(digest, self.0.pipeline.now()) {
            self.0.pipeline.write_soon(record);
        }
    }

    /// Changes the credentials on disk, and then in memory.
    pub(super) async fn change<T: Send + 'static>(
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
