//! Turns the faults of files and of sled into the store's own.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::Path;

pub use crate::model::{StoreError, StoreResult as Result};

impl StoreError {
    pub(super) fn damaged(path: &Path, cause: impl Display) -> Self {
        Self::Damaged { path: path.into(), cause: cause.to_string() }
    }

    pub(super) fn io(path: &Path, error: &io::Error) -> Self {
        let (path, cause) = (path.into(), error.to_string());
        match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Self::Full(path),
            ErrorKind::PermissionDenied
            | ErrorKind::ReadOnlyFilesystem
            | ErrorKind::NotADirectory
            | ErrorKind::AlreadyExists
            | ErrorKind::NotFound => Self::Unwritable { path, cause },
            ErrorKind::UnexpectedEof => Self::Damaged { path, cause: "it is cut short".into() },
            _ => Self::Failed { path, cause },
        }
    }
}

/// Names the place where an operation on files failed.
pub(super) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| StoreError::io(path, &error))
    }
}

impl<T> At<T> for sled::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| match error {
            sled::Error::Io(error) => StoreError::io(path, &error),
            _ => StoreError::damaged(path, "its database fails its own checks"),
        })
    }
}
