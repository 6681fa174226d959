//! Why something was not done to the Pi.

use crate::model::Invalid;

#[derive(Debug, thiserror::Error)]
pub enum SystemError {
    #[error("Only Sentinel's SD image can do this. Here, use the operating system's own tools.")]
    NotTheImage,
    #[error("{0} Try again when that has ended.")]
    Busy(String),
    /// The request or the file is at fault.
    #[error(transparent)]
    Refused(#[from] Invalid),
    #[error("{0}")]
    Failed(String),
}
