//! Backups: one gzip file of JSON lines, which `docs/storage.md` describes.

mod error;
mod lines;
mod read;
mod restore;
mod summary;
mod write;

#[cfg(test)]
mod tests;

pub use error::BackupError;
pub use read::{Entry, Reader, check};
pub use restore::{Restore, apply_staged};
pub use summary::{Reach, Summary, file_name};
pub use write::{stream, write};
