//! The backups that Sentinel takes of itself, and how a store comes back from them.

mod copies;
mod encryption;
mod keeper;
mod repair;
mod restore;
mod scrub;
mod shelf;

use std::io;

pub use copies::Copies;
pub use keeper::Keeper;
pub use repair::{REPAIRED, missing_store, repair};
pub use restore::{opened, restore};
pub use shelf::{Kept, write_verified};

use crate::backup::BackupError;

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, BackupError> + Send + 'static,
) -> Result<T, BackupError> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)?
}
