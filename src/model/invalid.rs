//! Why some input was refused.

use serde::{Deserialize, Serialize};

/// A refusal of bad input: a sentence with the cause and the cure, and the field at fault.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, thiserror::Error, utoipa::ToSchema)]
#[error("{message}")]
pub struct Invalid {
    #[serde(rename = "error")]
    pub message: String,
    pub field: Option<String>,
    /// Corrected values for the field, where there are any to offer.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub suggestions: Vec<String>,
}

impl Invalid {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), field: None, suggestions: Vec::new() }
    }

    pub fn field(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self::new(message).in_field(field)
    }

    pub fn in_field(self, field: impl Into<String>) -> Self {
        Self { field: Some(field.into()), ..self }
    }

    /// Says which of several things was at fault, as in "Event 3: …".
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}
