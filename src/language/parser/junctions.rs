//! The two forms that could be read in more than one way, and the readings to offer for each.

use std::ops::Range;

use super::cursor::shown;
use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::{Keyword, Token};
use crate::language::state::Junction;

/// One operand of an `AND` or `OR`.
pub struct Operand {
    pub span: Range<usize>,
    /// Where its window starts, when no brackets enclose that.
    pub window: Option<usize>,
}

/// The one junction that joins `operands`. A keyword stands between each and the next.
pub fn junction(text: &str, operands: &[Operand], keywords: &[Token<'_>]) -> Parsed<Junction> {
    let first = if keywords[0].is(Keyword::And) { Junction::And } else { Junction::Or };
    if let Some(error) = unbracketed_window(text, operands, first) {
        return Err(error);
    }
    match keywords.iter().find(|word| word.kind != keywords[0].kind) {
        None => Ok(first),
        Some(other) => {
            let message = "AND and OR are mixed here, which can be read in two ways. Add brackets to say which.";
            let readings = [Keyword::And, Keyword::Or]
                .map(|tighter| with_brackets(text, runs_joined_by(tighter, operands, keywords)));
            Err(ParseError::new(other.span(), message).offering(readings))
        }
    }
}

fn unbracketed_window(text: &str, operands: &[Operand], junction: Junction) -> Option<ParseError> {
    let windowed: Vec<&Operand> =
        operands.iter().filter(|operand| operand.window.is_some()).collect();
    let (first, last) = (windowed.first()?, operands.last()?);
    let mut fixes = vec![with_brackets(text, windowed.iter().map(|operand| operand.span.clone()))];
    if let (1, Some(window)) = (windowed.len(), last.window) {
        let all = operands.first()?.span.start..text[..window].trim_end().len();
        fixes.push(with_brackets(text, [all]));
    }
    let message = format!(
        "{} is joined by {junction}, so it is unclear how far its window reaches. Put it in brackets of its own.",
        shown(&text[first.span.clone()])
    );
    Some(ParseError::new(first.span.clone(), message).offering(fixes))
}

fn runs_joined_by(
    keyword: Keyword,
    operands: &[Operand],
    keywords: &[Token<'_>],
) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for (pair, _) in operands.windows(2).zip(keywords).filter(|(_, word)| word.is(keyword)) {
        match runs.last_mut() {
            Some(run) if run.end == pair[0].span.end => run.end = pair[1].span.end,
            _ => runs.push(pair[0].span.start..pair[1].span.end),
        }
    }
    runs
}

/// The spans must be in order and apart.
pub fn with_brackets(text: &str, spans: impl IntoIterator<Item = Range<usize>>) -> String {
    let (mut edited, mut done) = (String::new(), 0);
    for span in spans {
        edited.extend([&text[done..span.start], "(", &text[span.clone()], ")"]);
        done = span.end;
    }
    (edited + &text[done..]).trim().to_owned()
}
