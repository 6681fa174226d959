//! Reads and writes users' logs and contracts, in the forms that people save them in.
//!
//! A log streams through [`decode`], is cut into rows by [`table`] or [`json`], and each row
//! becomes an event in [`row`]. Memory does not grow with the file.

mod columns;
mod contracts;
mod conventions;
mod dates;
mod decode;
mod dedup;
mod export;
mod json;
mod log;
mod messages;
mod numbers;
mod options;
mod row;
mod series;
mod spreadsheet;
mod table;
#[cfg(test)]
mod tests;

pub use contracts::{holds_contracts, in_saving_order, read_contracts};
pub use dates::read_lone_time;
pub use decode::decode_text;
pub use dedup::{Dedup, Repeats};
pub use export::{ExportFormat, Exporter, TOTAL_COUNT_HEADER};
pub use log::{Log, Stop};
pub use messages::{LoggedMessage, MessageReader, MessageReaders};
pub use options::ReadOptions;
