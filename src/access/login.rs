//! First-run set-up, logging in and out, and changing the password.

use std::net::IpAddr;
use std::time::Duration;

use smol_str::SmolStr;
use tokio::time::Instant;

use super::caller::{Caller, Proof, Scope};
use super::credentials::{Credentials, Session};
use super::error::AccessError;
use super::network::is_private;
use super::password;
use super::secret::{self, Digest};
use super::state::Access;
use crate::model::{Millis, Preferences, find_zone, text};

const SETUP_WINDOW: Duration = Duration::from_secs(15 * 60);
/// A session ends when it has not been used for this long.
const SESSION_IDLE: Millis = Millis::DAY.times(30);
/// One more login ends the session that has been unused for longest.
pub(super) const SESSIONS: usize = 32;

const ALREADY_SET: &str = "The password is already set. Log in with it, or stop Sentinel and run `sentinel reset-password`.";
const NOT_SET: &str = "No password is set yet. Open /setup to choose one.";

/// Whether a visitor may set the first password.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Setup {
    Done,
    Open,
    Expired,
    NotPrivate,
}

impl Setup {
    pub fn refusal(self) -> Option<&'static str> {
        match self {
            Self::Open => None,
            Self::Done => Some(ALREADY_SET),
            Self::Expired => Some(
                "The first password can be set only in the 15 minutes after Sentinel starts. Restart it, or unplug the Pi and plug it in again, then reload this page.",
            ),
            Self::NotPrivate => Some(
                "The first password can be set only from your own network. Open Sentinel by its private address, such as 192.168.1.20, or stop it and run `sentinel reset-password --password-stdin`.",
            ),
        }
    }
}

/// The secret of a new session, for its cookie.
pub struct SessionKey(String);

impl SessionKey {
    pub fn secret(&self) -> &str {
        &self.0
    }
}

impl Access {
    pub fn has_password(&self) -> bool {
        self.0.credentials.borrow().password.is_some()
    }

    pub fn setup(&self, address: IpAddr) -> Setup {
        if self.has_password() {
            Setup::Done
        } else if !is_private(address) {
            Setup::NotPrivate
        } else if self.0.started.elapsed() >= SETUP_WINDOW {
            Setup::Expired
        } else {
            Setup::Open
        }
    }

    /// Sets the first password, and logs its author in.
    pub async fn set_up(
        &self,
        address: IpAddr,
        password: &str,
        confirm: &str,
        time_zone: Option<&str>,
    ) -> Result<SessionKey, AccessError> {
        if let Some(refusal) = self.setup(address).refusal() {
            return Err(AccessError::SetupClosed(refusal));
        }
        password::check_new(password, confirm)?;
        let time_zone = text::optional(time_zone);
        time_zone.as_deref().map(find_zone).transpose()?;
        let hash = self.hash(password).await?;
        let key = self
            .start_session(address, |credentials| {
                // Another first visitor may have been quicker.
                if credentials.password.is_some() {
                    return Err(AccessError::SetupClosed(ALREADY_SET));
                }
                credentials.replace_password(Some(hash));
                Ok(())
            })
            .await?;
        tracing::info!("The first password was set from {address}");
        let pipeline = &self.0.pipeline;
        if time_zone.is_some() && pipeline.fixed_preferences().time_zone.is_none() {
            pipeline
                .save_preferences(Preferences { time_zone, ..pipeline.stored_preferences() })
                .await?;
        }
        Ok(key)
    }

    pub async fn log_in(&self, address: IpAddr, password: &str) -> Result<SessionKey, AccessError> {
        self.prove_password(address, password, "password", None).await
    }

    /// Ends every session, and starts a new one for whoever changed it.
    pub async fn change_password(
        &self,
        address: IpAddr,
        current: &str,
        password: &str,
        confirm: &str,
    ) -> Result<SessionKey, AccessError> {
        password::check_new(password, confirm)?;
        let key = self.prove_password(address, current, "current", Some(password)).await?;
        tracing::info!("The password was changed from {address}");
        Ok(key)
    }

    pub async fn log_out(&self, caller: &Caller) -> Result<(), AccessError> {
        let Proof::Session(digest) = caller.proof else { return Ok(()) };
        self.change(move |credentials, _| {
            credentials.sessions.retain(|session| session.digest != digest);
            Ok(())
        })
        .await
    }

    pub fn session_holder(&self, secret: &str) -> Option<Caller> {
        let digest = Digest::of(secret);
        let session = self.0.credentials.borrow().session(digest)?.clone();
        let last_seen = self.0.last_uses.lock().last_seen(&session);
        if self.0.pipeline.now() - last_seen >= SESSION_IDLE {
            return None;
        }
        self.note_use(digest);
        Some(Caller {
            name: SmolStr::new_static("web"),
            scope: Scope::Admin,
            proof: Proof::Session(digest),
        })
    }

    /// Starts a session for someone who knows the password, replacing it if asked.
    async fn prove_password(
        &self,
        address: IpAddr,
        guess: &str,
        field: &'static str,
        replacement: Option<&str>,
    ) -> Result<SessionKey, AccessError> {
        let (stored, familiar) = {
            let credentials = self.0.credentials.borrow();
            let familiar = credentials.sessions.iter().any(|session| session.address == address);
            (credentials.password.clone().ok_or(AccessError::SetupClosed(NOT_SET))?, familiar)
        };
        let turn = self.0.hasher.join()?;
        self.0
            .guessing
            .lock()
            .admit(address, familiar, Instant::now())
            .map_err(AccessError::SlowDown)?;
        let (guess, against) = (guess.to_owned(), stored.clone());
        if !turn.run(move || password::verify(&guess, &against)).await? {
            tracing::warn!("A wrong password was given from {address}");
            return Err(AccessError::WrongPassword { field });
        }
        self.0.guessing.lock().forgive(address);
        let replacement = match replacement {
            Some(password) => Some(self.hash(password).await?),
            None => None,
        };
        self.start_session(address, move |credentials| {
            // The password may have been changed while this one was being checked.
            if credentials.password != Some(stored) {
                return Err(AccessError::WrongPassword { field });
            }
            if replacement.is_some() {
                credentials.replace_password(replacement);
            }
            Ok(())
        })
        .await
    }

    async fn hash(&self, password: &str) -> Result<String, AccessError> {
        let password = password.to_owned();
        self.0.hasher.join()?.run(move || password::hash(&password)).await
    }

    pub(super) async fn start_session(
        &self,
        address: IpAddr,
        first: impl FnOnce(&mut Credentials) -> Result<(), AccessError> + Send + 'static,
    ) -> Result<SessionKey, AccessError> {
        let secret = secret::generate();
        let session =
            Session { digest: Digest::of(&secret), address, created_at: self.0.pipeline.now() };
        self.change(move |credentials, last_uses| {
            first(credentials)?;
            credentials.sessions.sort_by_key(|session| last_uses.last_seen(session));
            let surplus = (credentials.sessions.len() + 1).saturating_sub(SESSIONS);
            credentials.sessions.drain(..surplus);
            credentials.sessions.push(session);
            Ok(())
        })
        .await?;
        Ok(SessionKey(secret))
    }
}
