//! Events, verdicts and records on disk.
//!
//! One [`StoreWriter`] commits, and any number of [`Store`]s read. A small commit is one value in
//! a journal. Now and then a *fold* moves the journal into compressed, summarised chunks. A scan
//! passes over groups and chunks by their summaries, and merges the rest by timestamp.
//!
//! The folder has `format`, the database `sled/`, and `witness`: the latest commit and its last
//! ids, which show up a database that has lost its end. Everything is in one sled tree, under the
//! keys of [`disk::Area`]. A value is a layout byte, a length, a CRC-32 of its key and body, and an
//! lz4 body, cut into parts of 2 KiB. Bodies are postcard, except for records, which are JSON.
//!
//! A new field of a record needs no new format, but one of a row does. Every value of format 1 is
//! valid in format 2, so raising the format rewrites no history.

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
