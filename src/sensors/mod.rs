//! Turns outside signals into events.
