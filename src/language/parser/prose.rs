//! Explains English that the language has no word for, which would else pass for a name with spaces.

use super::cursor::{Parser, shown};
use crate::language::error::ParseError;
use crate::language::lexer::{Kind, Token};

fn is_one_of(token: Token<'_>, words: &[&str]) -> bool {
    words.iter().any(|word| token.text.eq_ignore_ascii_case(word))
}

impl Parser<'_> {
    /// The next token follows a name, and one of the two is such a word.
    pub fn prose(&self) -> Option<ParseError> {
        let (previous, next) = (self.previous(), self.peek());
        if self.behind().len() == 1 && is_one_of(previous, &["if", "when", "whenever"]) {
            let message =
                format!("A rule starts with its trigger. Leave out {}.", shown(previous.text));
            return Some(self.refuse(previous.span(), message, ""));
        }
        if is_one_of(previous, &["at"]) && is_one_of(next, &["least"]) {
            let message = "A count already means \"at least\", as in `2x exercise`.";
            return Some(self.refuse(previous.start..next.end(), message, ""));
        }
        self.before().or_else(|| self.how_often())
    }

    /// `exercise BEFORE gaming`.
    fn before(&self) -> Option<ParseError> {
        let next = Some(self.peek()).filter(|next| is_one_of(*next, &["before"]))?;
        let message =
            "There is no BEFORE. Name the event that has to wait, then AFTER and what it needs.";
        let (first, second) = (self.text_of(self.behind()), self.text[next.end()..].trim());
        let fix =
            (!self.has_trigger() && !second.is_empty()).then(|| format!("{second} AFTER {first}"));
        Some(ParseError::new(next.span(), message).offering(fix))
    }

    /// `exercise daily` and `3x exercise per week`.
    fn how_often(&self) -> Option<ParseError> {
        let is_period = is_one_of(self.at(1), &["hour", "day", "week", "month"]);
        let length = match self.peek() {
            next if is_one_of(next, &["hourly", "daily", "weekly", "monthly"]) => 1,
            next if is_one_of(next, &["every", "each", "per", "a"]) && is_period => 2,
            _ => return None,
        };
        let message = "How often is not part of the rule. Set the contract's `frequency` instead.";
        let is_last = self.ahead()[length].kind == Kind::End;
        (is_last && !self.has_trigger())
            .then(|| self.refuse(self.span_of(&self.ahead()[..length]), message, ""))
    }
}
