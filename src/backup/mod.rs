//! The backup file, and restoring from it.
