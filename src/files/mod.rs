//! Reads and writes users' logs and contracts.

mod decode;

pub use decode::decode_text;
