//! Events, verdicts and records on disk. `docs/storage.md` describes the layout.
//!
//! One [`StoreWriter`] commits, and any number of [`Store`]s read. A small commit is one value in
//! a journal. Now and then a *fold* moves the journal into compressed, summarised chunks.

mod catalogue;
mod codec;
mod commit;
mod disk;
mod error;
mod folder;
mod keys;
mod log;
mod opening;
mod outline;
mod prune;
mod reader;
mod room;
mod scan;
mod staging;
mod summary;
mod watermark;
mod writer;

#[cfg(test)]
pub mod tests;

pub use commit::{Commit, Head, RawRecord, RecordWrite, Table};
pub use error::StoreError;
pub use folder::{act_as_owner, lock};
pub use opening::open;
pub use prune::Retention;
pub use reader::{Snapshot, Store};
pub use room::Room;
pub use staging::{REPLACED, Staging, apply_staged, discard_incoming, is_absent, stage_incoming};
pub use writer::StoreWriter;
