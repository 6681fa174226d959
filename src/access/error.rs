//! Why access was refused.

use std::time::Duration;

use crate::model::{Invalid, Millis};
use crate::pipeline::Refusal;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("That is not the password. Check it and try again.")]
    WrongPassword { field: &'static str },
    #[error("There have been too many attempts. Try again in {}.", Millis::from(*.0).spoken())]
    SlowDown(Duration),
    #[error("{0}")]
    SetupClosed(&'static str),
    #[error("There is no token {0}. It may have been revoked.")]
    NoSuchToken(u64),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("{0}")]
    Failed(String),
}
