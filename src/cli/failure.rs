//! How a command fails.

use std::io::Write;
use std::process::ExitCode;

use crate::model::Invalid;

#[derive(Debug)]
pub enum Failure {
    /// Exit status 2.
    BadInput(String),
    /// Exit status 1.
    Failed(String),
}

impl Failure {
    pub fn failed(cause: impl ToString) -> Self {
        Self::Failed(cause.to_string())
    }

    pub fn report(self) -> ExitCode {
        let (message, status) = match self {
            Self::BadInput(message) => (message, 2),
            Self::Failed(message) => (message, 1),
        };
        let message = message.strip_prefix("error: ").unwrap_or(&message);
        let _ = writeln!(std::io::stderr(), "error: {message}");
        ExitCode::from(status)
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::BadInput(invalid.message)
    }
}
