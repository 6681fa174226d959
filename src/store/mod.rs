//! Events, verdicts and records on disk. `docs/storage.md` describes the layout.
//!
//! One [`StoreWriter`] commits, and any number of [`Store`]s read. A small commit is one value in
//! a journal. Now and then a *fold* moves the journal into compressed, summarised chunks.

mod catalogue;
pub mod codec;
mod commit;
mod damage;
pub mod disk;
mod error;
mod folder;
mod keys;
mod log;
mod opening;
mod outline;
mod prune;
mod reader;
mod room;
mod salvage;
mod scan;
mod staging;
pub mod summary;
mod watermark;
pub mod writer;

#[cfg(test)]
pub mod tests;

pub use commit::{Commit, Head, RawRecord, RecordWrite, Table};
pub use damage::{keep_damaged, known_damage, note_damage};
pub use error::StoreError;
pub use folder::{act_as_owner, create_private, lock, sync};
pub use opening::open;
pub use prune::Retention;
pub use reader::{Snapshot, Store};
pub use room::{Room, free_bytes, headroom, total_bytes};
pub use salvage::{RecordLayer, Salvage};
pub use staging::{REPLACED, Staging, apply_staged, discard_incoming, is_absent, stage_incoming};
pub use writer::StoreWriter;
