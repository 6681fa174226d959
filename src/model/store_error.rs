//! What can go wrong with the store, each in one line that says what to do.

use std::path::PathBuf;

pub type StoreResult<T> = Result<T, StoreError>;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum StoreError {
    #[error(
        "The data folder {0} is in use by another Sentinel. Stop that one, or choose another folder with --data-dir."
    )]
    Locked(PathBuf),
    #[error(
        "Cannot write to {path}: {cause}. Give this user the folder, or choose another with --data-dir."
    )]
    Unwritable { path: PathBuf, cause: String },
    #[error(
        "The store in {path} has format {found}, from a newer Sentinel; this one reads up to format {known}. Upgrade Sentinel. The store was not changed."
    )]
    Newer { path: PathBuf, found: u32, known: u32 },
    #[error(
        "The store in {path} is damaged: {cause}. Start Sentinel, which repairs it, or bring back a backup with `sentinel restore FILE`."
    )]
    Damaged { path: PathBuf, cause: String },
    #[error("The disk that holds {0} is full. Free some space on it.")]
    Full(PathBuf),
    #[error("The disk failed at {path}: {cause}. Check the card, and replace it if this recurs.")]
    Failed { path: PathBuf, cause: String },
    #[error(
        "The record \"{key}\" in the table {table} cannot be read: {cause}. Upgrade Sentinel if a newer one wrote it, or else bring back an unedited backup with `sentinel restore FILE`."
    )]
    Record { table: &'static str, key: String, cause: String },
    #[error("The id {id} cannot be stored after {last}, as ids must rise.")]
    OutOfOrder { id: u64, last: u64 },
}
