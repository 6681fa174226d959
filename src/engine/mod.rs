//! Judges contracts. It does no I/O and reads no clock.
