//! `DURING`, `ON` and `WHILE` at the end of a rule.

use super::cursor::Parser;
use super::junctions::with_brackets;
use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::{Keyword, Kind, Token};
use crate::language::state::{Junction, State};
use crate::language::tree::Body;

impl Parser<'_> {
    pub fn at_guard(&self) -> bool {
        matches!(self.opening_keyword(), Some(Keyword::During | Keyword::On))
            || self.at_words(&["WHILE"])
    }

    pub fn guard(&mut self, body: &Body) -> Parsed<Option<State>> {
        if !self.at_guard() {
            return Ok(None);
        }
        let first = self.peek();
        if matches!(body, Body::After { .. }) && first.kind != Kind::Word {
            return Err(self.clock_after_condition());
        }
        if let Some(alternatives) = self.alternatives.clone() {
            let message = "After OR, it is unclear whether this applies to the last term or to all. Put brackets around the terms.";
            let fix = with_brackets(self.text, [alternatives]);
            return Err(ParseError::new(first.span(), message).offering([fix]));
        }
        let mut guards = [None, None, None];
        while self.at_guard() {
            let keyword = self.peek();
            let place =
                usize::from(!keyword.is(Keyword::During)) + usize::from(keyword.kind == Kind::Word);
            if guards[place].is_some()
                || (matches!(body, Body::After { .. }) && guards[2].is_some())
            {
                let message = format!(
                    "The rule cannot take a further {} here. Join the states in brackets after one WHILE, as in `WHILE (a:on AND ON sat)`.",
                    keyword.text.to_uppercase()
                );
                return Err(ParseError::new(keyword.span(), message));
            }
            self.take_words(&["WHILE"]);
            let start = self.peek().start;
            guards[place] = Some(self.state()?);
            self.check_end_of_guard(keyword, start)?;
        }
        let mut guards: Vec<State> = guards.into_iter().flatten().collect();
        Ok(if guards.len() == 1 { guards.pop() } else { Some(State::Group(Junction::And, guards)) })
    }

    fn check_end_of_guard(&self, keyword: Token<'_>, start: usize) -> Parsed<()> {
        let next = self.peek();
        if self.at_junction() {
            let message = "A guard ends the rule. Several states go in brackets after WHILE, and further terms go before it.";
            let (before, states) = self.text.split_at(start);
            let keyword = if keyword.kind == Kind::Word { "" } else { "WHILE " };
            let fix = format!("{before}{keyword}({})", states.trim_end());
            return Err(ParseError::new(next.span(), message).offering([fix]));
        }
        if self.at_words(&["NOW"]) {
            return Err(self.refuse(
                next.span(),
                "A guard is always about now. Leave out NOW.",
                "",
            ));
        }
        if self.at_words(&["FOR"]) || self.at_window() {
            let message =
                "A guard is a state, and takes no FOR and no window. Move this before the guard.";
            let body = keyword.start;
            let moved =
                [&self.text[..body], &self.text[next.start..], &self.text[body..next.start]];
            return Err(
                ParseError::new(next.span(), message).offering([moved.map(str::trim).join(" ")])
            );
        }
        Ok(())
    }

    /// `a AFTER b DURING 22:00-06:00`.
    fn clock_after_condition(&self) -> ParseError {
        let next = self.peek();
        let message = format!(
            "{} here can be read in two ways. Put AND before it to require that time, or WHILE to judge only then.",
            next.text.to_uppercase()
        );
        let fixes = ["AND", "WHILE"].map(|word| self.inserting(next.start, word));
        ParseError::new(next.span(), message).offering(fixes)
    }
}
