//! Random secrets, and the hashes by which they are recognised.

use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};

pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("Linux always gives random numbers");
    bytes
}

/// 160 random bits, in letters and digits that are safe in a URL, a cookie and a shell.
pub fn generate() -> String {
    hex::encode(random_bytes::<20>())
}

/// The SHA-256 of a secret. Secrets are random, so a quick hash is as safe as a slow one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Digest([u8; 32]);

impl Digest {
    pub fn of(secret: &str) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(
            ring::digest::digest(&ring::digest::SHA256, secret.as_bytes()).as_ref(),
        );
        Self(bytes)
    }
}

impl TryFrom<String> for Digest {
    type Error = hex::FromHexError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        hex::FromHex::from_hex(text).map(Self)
    }
}

impl From<Digest> for String {
    fn from(digest: Digest) -> Self {
        hex::encode(digest.0)
    }
}
