//! The samples in the manual.
