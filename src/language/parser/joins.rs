//! The two forms that could be read in more than one way, and the readings to offer for each.

use std::ops::Range;

use super::Parsed;
use super::cursor::shown;
use crate::language::lexer::{Keyword, Token};
use crate::language::{Junction, ParseError};

/// One operand of an `AND` or `OR`.
pub struct Piece {
    pub span: Range<usize>,
    /// Where its window starts, when no brackets enclose that.
    pub window: Option<usize>,
}

/// The one junction that joins `pieces`. There is a joint between each piece and the next.
pub fn junction(text: &str, pieces: &[Piece], joints: &[Token<'_>]) -> Parsed<Junction> {
    let first = if joints[0].is(Keyword::And) { Junction::And } else { Junction::Or };
    if let Some(error) = loose_window(text, pieces, first) {
        return Err(error);
    }
    match joints.iter().find(|joint| joint.kind != joints[0].kind) {
        None => Ok(first),
        Some(other) => {
            let message = "AND and OR are mixed here, which can be read in two ways. Add brackets to say which.";
            let readings = [Keyword::And, Keyword::Or]
                .map(|tighter| with_brackets(text, runs_joined_by(tighter, pieces, joints)));
            Err(ParseError::new(other.span(), message).offering(readings))
        }
    }
}

fn loose_window(text: &str, pieces: &[Piece], junction: Junction) -> Option<ParseError> {
    let windowed: Vec<&Piece> = pieces.iter().filter(|piece| piece.window.is_some()).collect();
    let (first, last) = (windowed.first()?, pieces.last()?);
    let mut fixes = vec![with_brackets(text, windowed.iter().map(|piece| piece.span.clone()))];
    if let (1, Some(window)) = (windowed.len(), last.window) {
        let all = pieces.first()?.span.start..text[..window].trim_end().len();
        fixes.push(with_brackets(text, [all]));
    }
    let message = format!(
        "{} is joined by {junction}, so it is unclear how far its window reaches. Put it in brackets of its own.",
        shown(&text[first.span.clone()])
    );
    Some(ParseError::new(first.span.clone(), message).offering(fixes))
}

fn runs_joined_by(keyword: Keyword, pieces: &[Piece], joints: &[Token<'_>]) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for (pair, _) in pieces.windows(2).zip(joints).filter(|(_, joint)| joint.is(keyword)) {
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
