//! Hashing passwords with Argon2id, within a small machine's memory.

use std::sync::Arc;
use std::time::Duration;

use argon2::password_hash::phc::{Output, ParamsString, PasswordHash, Salt};
use argon2::{Algorithm, Argon2, Block, Params, Version};
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};
use unicode_normalization::UnicodeNormalization;

use super::error::AccessError;
use super::secret;
use crate::model::{Invalid, text};

pub const SHORTEST_PASSWORD: usize = 8;
const LONGEST_PASSWORD: usize = 256;

/// One of OWASP's equally strong settings, which trades memory for passes.
const MEMORY_KIB: u32 = 9 * 1024;
const PASSES: u32 = 4;
/// The allocator keeps freed memory, except for a reservation of over 32 MiB. Only the part that
/// is written ever becomes resident.
const RESERVED_KIB: usize = 33 * 1024;
/// How many hashes may be running or waiting.
const QUEUE: usize = 8;

pub fn check_new(password: &str, confirm: &str) -> Result<(), Invalid> {
    if password.chars().count() < SHORTEST_PASSWORD {
        let message =
            format!("The password is too short. Use at least {SHORTEST_PASSWORD} characters.");
        return Err(Invalid::field("password", message));
    }
    text::at_most("password", password, LONGEST_PASSWORD)?;
    if password != confirm {
        return Err(Invalid::field(
            "confirm",
            "The two passwords differ. Type the same one twice.",
        ));
    }
    Ok(())
}

pub fn hash(password: &str) -> Result<String, AccessError> {
    let salt = secret::random_bytes::<16>();
    let params = Params::new(MEMORY_KIB, PASSES, 1, None).map_err(failed)?;
    let hash = PasswordHash {
        algorithm: Algorithm::Argon2id.ident(),
        version: Some(Version::V0x13.into()),
        params: ParamsString::try_from(&params).map_err(failed)?,
        salt: Some(Salt::new(&salt).map_err(failed)?),
        hash: Some(derive(password, &salt, params)?),
    };
    Ok(hash.to_string())
}

pub fn verify(password: &str, stored: &str) -> Result<bool, AccessError> {
    let stored = PasswordHash::new(stored).map_err(failed)?;
    let params = Params::try_from(&stored).map_err(failed)?;
    let salt = stored.salt.ok_or_else(|| failed("the stored hash has no salt"))?;
    // `Output` compares in constant time.
    Ok(stored.hash == Some(derive(password, salt.as_ref(), params)?))
}

fn derive(password: &str, salt: &[u8], params: Params) -> Result<Output, AccessError> {
    if params.block_count() > RESERVED_KIB {
        return Err(failed("the stored hash needs too much memory"));
    }
    let mut memory = Vec::with_capacity(RESERVED_KIB);
    memory.resize(params.block_count(), Block::new());
    // Keyboards differ in how they spell an accented letter.
    let password: String = password.nfc().collect();
    let mut output = [0; 32];
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into_with_memory(password.as_bytes(), salt, &mut output, &mut memory)
        .map_err(failed)?;
    Output::new(&output).map_err(failed)
}

fn failed(cause: impl std::fmt::Display) -> AccessError {
    AccessError::Failed(format!(
        "The password cannot be checked: {cause}. Set it anew with `sentinel reset-password`."
    ))
}

/// Runs one hash at a time, off the runtime, with a short queue.
pub struct Hasher {
    queue: Arc<Semaphore>,
    running: Arc<Mutex<()>>,
}

impl Default for Hasher {
    fn default() -> Self {
        Self { queue: Arc::new(Semaphore::new(QUEUE)), running: Arc::default() }
    }
}

/// A place in the [`Hasher`]'s queue.
pub struct Turn {
    place: OwnedSemaphorePermit,
    running: Arc<Mutex<()>>,
}

impl Hasher {
    pub fn join(&self) -> Result<Turn, AccessError> {
        let place = self.queue.clone().try_acquire_owned();
        let place = place.map_err(|_| AccessError::SlowDown(Duration::from_secs(1)))?;
        Ok(Turn { place, running: self.running.clone() })
    }
}

impl Turn {
    pub async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce() -> Result<T, AccessError> + Send + 'static,
    ) -> Result<T, AccessError> {
        // The thread keeps these, because it runs on when its client has left.
        let guards = (self.place, self.running.lock_owned().await);
        let thread = tokio::task::spawn_blocking(move || {
            let _guards = guards;
            work()
        });
        thread.await.map_err(failed)?
    }
}

#[cfg(test)]
mod tests {
    use argon2::PasswordVerifier;

    use super::*;

    #[test]
    fn a_hash_is_standard_and_takes_either_spelling_of_an_accent() {
        let stored = hash("caf\u{e9} au lait").unwrap();
        assert!(stored.starts_with("$argon2id$v=19$m=9216,t=4,p=1$"));
        let parsed = PasswordHash::new(&stored).unwrap();
        assert!(Argon2::default().verify_password("caf\u{e9} au lait".as_bytes(), &parsed).is_ok());
        assert!(verify("cafe\u{301} au lait", &stored).unwrap());
        assert!(!verify("cafe au lait", &stored).unwrap());
        assert!(verify("anything", "not a hash").is_err());
    }

    #[test]
    fn the_queue_refuses_once_full_and_takes_more_when_someone_leaves() {
        let hasher = Hasher::default();
        let mut turns: Vec<_> = (0..QUEUE).map(|_| hasher.join().unwrap()).collect();
        assert!(matches!(hasher.join(), Err(AccessError::SlowDown(_))));
        turns.pop();
        assert!(hasher.join().is_ok());
    }
}
