//! Who may do what: the password, sessions and tokens.

mod address;
mod caller;
mod credentials;
mod error;
mod guessing;
mod local;
mod login;
mod network;
mod password;
pub mod secret;
mod state;
#[cfg(test)]
mod tests;
mod tokens;

pub use address::{appliance_url, is_on_loopback};
pub use caller::{Caller, Scope};
pub use credentials::check_records;
pub use error::AccessError;
pub use local::{LOCAL_TOKEN_FILE, LOCAL_URL_FILE, reset_password, write_private};
pub use login::{SessionKey, Setup};
pub use network::is_private;
pub use password::SHORTEST_PASSWORD;
pub use secret::generate as new_secret;
pub use state::Access;
pub use tokens::{NewToken, Token, TokenSpec};

use crate::pipeline::Pipeline;
use crate::settings::Settings;
use crate::tasks::Tasks;

const SAFE_TOKEN_CHARS: usize = 20;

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
            if secret.chars().count() < SAFE_TOKEN_CHARS {
                tracing::error!(
                    "`admin_token` is short enough to guess, and whoever does can change everything. \
                     Give it {SAFE_TOKEN_CHARS} characters or more, as `openssl rand -hex 20` does."
                );
            }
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
}
