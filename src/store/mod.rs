//! Keeps events, verdicts and records on disk. The only code that names sled.
