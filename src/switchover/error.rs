//! Why a move fails.

use crate::backup::BackupError;
use crate::model::Invalid;
use crate::pipeline::Refusal;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum SwitchoverError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// This appliance's state does not allow it.
    #[error("{0}")]
    Conflict(String),
    /// The other appliance said no.
    #[error("The new appliance refused. {0}")]
    Declined(String),
    #[error("{0}")]
    Unreachable(String),
    #[error("Cannot use the file {0}: {1}. Check the disk and the folder's permissions.")]
    File(String, std::io::Error),
    #[error(transparent)]
    Backup(#[from] BackupError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

pub type Result<T, E = SwitchoverError> = std::result::Result<T, E>;

/// Runs work that waits for the disk.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| {
        SwitchoverError::Conflict(format!("A step of the move was cut short: {error}."))
    })?
}
