//! Why a rule was refused.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use crate::model::Invalid;

pub type Parsed<T> = Result<T, ParseError>;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct ParseError {
    /// The bytes at fault; empty where something is missing.
    pub span: Range<usize>,
    pub message: String,
    /// Whole corrected rules, the likeliest first. Each of them parses.
    pub fixes: Vec<String>,
}

impl ParseError {
    pub(super) fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self { span, message: message.into(), fixes: Vec::new() }
    }

    pub(super) fn offering(mut self, fixes: impl IntoIterator<Item = String>) -> Self {
        self.fixes.extend(fixes);
        self
    }

    /// For a terminal: the message, the rule with a pointer under the place, and the fixes.
    pub fn render(&self, text: &str) -> String {
        let pointer = AnnotationKind::Primary.span(self.span.clone());
        let source = Snippet::source(text).line_numbering(false).annotation(pointer);
        let mut report = Level::ERROR.primary_title(&self.message).element(source);
        for (place, fix) in self.fixes.iter().enumerate() {
            let lead = if place == 0 { "try" } else { "or" };
            report = report.element(Level::HELP.with_name(lead).message(fix));
        }
        Renderer::plain().render(&[report])
    }
}

impl From<ParseError> for Invalid {
    /// The fixes go in the sentence too, because many clients show nothing else.
    fn from(error: ParseError) -> Self {
        let mut message = error.message;
        if !error.fixes.is_empty() {
            message += &format!(" Did you mean `{}`?", error.fixes.join("` or `"));
        }
        Self { suggestions: error.fixes, ..Self::field("conditions", message) }
    }
}
