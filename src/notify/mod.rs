//! Tells people, calmly and reliably.
