//! The owner's key, of which Sentinel keeps only the half that encrypts.

use std::io::{self, BufRead, Read, Write};
use std::iter::once;

use age::pq::{Identity, Recipient};
use age::secrecy::ExposeSecret;
use age::{DecryptError, Decryptor, Encryptor};

use crate::backup::BackupError;

/// The public half, and the owner's file, which the `age` program reads too, from its version 1.3.
pub fn new_key() -> (String, String) {
    let key = Identity::generate();
    let (public, secret) = (key.to_public().to_string(), key.to_string());
    let note =
        "# Opens Sentinel's copies of its backups. Keep it away from the card and from them.";
    let file = format!("{note}\n{}\n", secret.expose_secret());
    (public, file)
}

pub fn encrypt(
    public: &str,
    out: impl Write,
    write: impl FnOnce(&mut dyn Write) -> Result<(), BackupError>,
) -> Result<(), BackupError> {
    let recipient: Recipient = public.parse().map_err(io::Error::other)?;
    let encryptor = Encryptor::with_recipients(once(&recipient as _)).map_err(io::Error::other)?;
    let mut encrypted = encryptor.wrap_output(out)?;
    write(&mut encrypted)?;
    Ok(encrypted.finish()?.flush()?)
}

/// `key` is the owner's file, or just the key in it.
pub fn decrypt<R: BufRead>(file: R, key: &str) -> Result<impl Read + use<R>, BackupError> {
    let mut words = key.split(|c: char| c.is_whitespace() || c == '\u{feff}');
    let key: Identity = words.find_map(|word| word.parse().ok()).ok_or(BackupError::WrongKey)?;
    let opened = Decryptor::new_buffered(file).and_then(|file| file.decrypt(once(&key as _)));
    opened.map_err(|error| match error {
        DecryptError::NoMatchingKeys => BackupError::WrongKey,
        _ => BackupError::Damaged("its start cannot be read".into()),
    })
}
