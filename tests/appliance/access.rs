//! The password, sessions and tokens.
