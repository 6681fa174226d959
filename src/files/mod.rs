//! Reads and writes users' logs and contracts.
