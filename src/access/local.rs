//! The ways in for someone who can read the data folder.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::credentials::Credentials;
use super::error::AccessError;
use super::{password, tokens};
use crate::store::{self, Commit};

/// Holds an admin token for the commands on this machine.
pub const LOCAL_TOKEN_FILE: &str = "local-token";
/// Holds the address at which those commands reach the appliance.
pub const LOCAL_URL_FILE: &str = "local-url";

/// Replaces a file, all at once and durably, with one that only its owner can read.
pub fn write_private(folder: &Path, name: &str, content: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    file.persist(folder.join(name))?;
    File::open(folder)?.sync_all()
}

/// The local token, which is made anew when its file is missing, damaged or open to others.
pub fn token(data_dir: &Path) -> io::Result<String> {
    let (path, fresh) = (data_dir.join(LOCAL_TOKEN_FILE), tokens::new_secret());
    let private = fs::metadata(&path).is_ok_and(|file| file.permissions().mode() & 0o077 == 0);
    let saved = fs::read_to_string(&path).unwrap_or_default();
    let saved = saved.trim();
    if private && saved.len() == fresh.len() && saved.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(saved.to_owned());
    }
    write_private(data_dir, LOCAL_TOKEN_FILE, format!("{fresh}\n").as_bytes())?;
    Ok(fresh)
}

pub fn publish_url(data_dir: &Path, url: &str) -> io::Result<()> {
    if fs::read_to_string(data_dir.join(LOCAL_URL_FILE)).is_ok_and(|saved| saved.trim() == url) {
        return Ok(());
    }
    write_private(data_dir, LOCAL_URL_FILE, format!("{url}\n").as_bytes())
}

/// Sets or clears a stopped appliance's password, and ends every session. Tokens stay.
pub fn reset_password(data_dir: &Path, new: Option<&str>) -> Result<(), AccessError> {
    if let Some(new) = new {
        password::check_new(new, new)?;
    }
    // A restore that is still to be swapped in would bring its own password.
    store::apply_staged(&store::lock(data_dir)?)?;
    let mut writer = store::open(data_dir)?;
    let mut credentials = Credentials::load(writer.store())?;
    credentials.replace_password(new.map(password::hash).transpose()?);
    Ok(writer.commit(&Commit { records: vec![credentials.record()], ..Commit::default() })?)
}
