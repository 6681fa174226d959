//! Why a backup cannot be written or restored.

use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error(
        "This is not a Sentinel backup. Choose a file that `sentinel backup` or the Settings page made, without unpacking it."
    )]
    Foreign,
    #[error("This backup has format {0}, from a newer Sentinel. Upgrade Sentinel to restore it.")]
    Newer(u32),
    #[error("This backup is cut short. Copy it again, or use another backup.")]
    Truncated,
    #[error("This backup is damaged: {0}. Copy it again, or use another backup.")]
    Damaged(String),
    #[error("This file holds only what came after another part of a move. Use a whole backup.")]
    OutOfTurn,
    #[error("This backup is encrypted. Give the key that you downloaded when you set up copies.")]
    NeedsKey,
    #[error(
        "That is not this backup's key. Give the one from when it was made, which starts with AGE-SECRET-KEY."
    )]
    WrongKey,
    #[error("{0}")]
    NotCopied(String),
    #[error("The backup could not be transferred: {0}.")]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}
