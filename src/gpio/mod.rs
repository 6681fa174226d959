//! Pins, through rppal where it can start and the character device elsewhere.
