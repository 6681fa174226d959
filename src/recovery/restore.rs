//! Restores the file that an owner brings, if the next start will be able to read it.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use super::encryption;
use crate::backup::{BackupError, Restore, Summary};
use crate::store::{Store, StoreError};
use crate::{access, devices, mqtt, notify, pipeline, sensors};

type Check = fn(&Store) -> Result<(), StoreError>;

const CHECKS: [Check; 6] = [
    pipeline::state::check_records,
    access::check_records,
    mqtt::check_records,
    notify::check_records,
    sensors::check_records,
    devices::check_records,
];

/// The backup in a file that may be encrypted.
pub fn opened<'a>(
    file: impl Read + 'a,
    key: Option<&str>,
) -> Result<Box<dyn Read + 'a>, BackupError> {
    let mut file = BufReader::new(file);
    if file.fill_buf()?.starts_with(b"age-") {
        return Ok(Box::new(encryption::decrypt(file, key.ok_or(BackupError::NeedsKey)?)?));
    }
    Ok(Box::new(file))
}

/// The next start runs on it. The calling process holds the lock of the data folder.
pub fn restore(data_dir: &Path, backup: impl Read) -> Result<Summary, BackupError> {
    let restore = Restore::begin(data_dir)?.take_in(backup)?;
    match CHECKS.iter().try_for_each(|check| check(restore.store())) {
        Err(StoreError::Record { table, key, .. }) => {
            Err(BackupError::Damaged(format!("its record \"{key}\" in {table} cannot be read")))
        }
        checked => checked.map_err(BackupError::from).and_then(|()| restore.finish()),
    }
}
