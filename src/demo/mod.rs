//! A made-up month, for looking around.
