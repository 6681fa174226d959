//! The operands of a condition, and their windows.

use std::ops::Range;

use super::cursor::{Parser, shown};
use super::times;
use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::{Keyword, Kind, is_digits};
use crate::language::tree::{Condition, Count, Measure, MeasureKind, Window};
use crate::model::{Pattern, Selector};

const MEASURES: [(&[&str], MeasureKind); 3] = [
    (&["TOTAL"], MeasureKind::Total),
    (&["AVERAGE"], MeasureKind::Average),
    (&["CHANGE", "IN"], MeasureKind::Change),
];
/// The words that may follow a name, so that `total NOW` is about an event called `total`.
const AFTER_A_NAME: [&str; 5] = ["NOW", "FOR", "UNTIL", "WHILE", "THIS"];

impl Parser<'_> {
    /// Also says whether the operand ends in a window that no brackets enclose.
    pub fn operand(&mut self) -> Parsed<(Condition, bool)> {
        if let Some(term) = self.state_term()? {
            return Ok(term);
        }
        let first = self.peek();
        let (states, lacking) = (self.bare_states.len(), self.windowless.len());
        let mut condition = match self.opening_keyword() {
            Some(Keyword::Not) => {
                let (inner, windowed) = self.nested(Self::operand)?;
                return Ok((Condition::Not(Box::new(inner)), windowed));
            }
            Some(Keyword::During) => return Ok((Condition::During(self.time_range()?), false)),
            Some(Keyword::On) => return Ok((Condition::On(self.days()?), false)),
            Some(Keyword::Kept) => return Ok((Condition::Kept(self.contract_name()?), false)),
            _ if first.kind == Kind::Open => self.bracketed(Self::condition)?,
            _ => {
                let term = self.term_with_window()?;
                self.windowless.push(self.span_from(first.start));
                term
            }
        };
        let Some(window) = self.window()? else { return Ok((condition, false)) };
        if self.bare_states.len() > states {
            return Err(self.window_on_states(first.start, &self.bare_states[states..]));
        }
        self.windowless.truncate(lacking);
        condition.apply_window(&window);
        Ok((condition, true))
    }

    pub fn opening_keyword(&self) -> Option<Keyword> {
        match self.peek().kind {
            Kind::Keyword(keyword) if !self.at_prefix() && !self.at_lone_word() => Some(keyword),
            _ => None,
        }
    }

    /// A term that takes a window, up to that window.
    fn term_with_window(&mut self) -> Parsed<Condition> {
        if let Some(term) = self.time_in_state()? {
            return Ok(term);
        }
        if let Some(measure) = self.measure()? {
            return Ok(Condition::Measure(measure, None));
        }
        let start = self.peek().start;
        let count = self.count()?;
        if self.at_day_count() {
            self.day_count(count, start)
        } else {
            Ok(Condition::Count(count, None))
        }
    }

    /// `2h OF tv:on`.
    fn time_in_state(&mut self) -> Parsed<Option<Condition>> {
        let phrase = self.phrase();
        let Some(words) = phrase.iter().position(|token| token.is_word("OF")) else {
            return Ok(None);
        };
        let (span, written) = (self.span_of(&phrase[..words]), self.text_of(&phrase[..words]));
        let length = match times::duration(written) {
            Some(length) => self.above_zero(length, span)?,
            // `2x of` counts an event of that name.
            None if written.starts_with(|c: char| c.is_ascii_digit())
                && !written.contains(['x', 'X', '×']) =>
            {
                let message = format!(
                    "Expected a duration such as 30m, 2h or 1h30m before OF, but found {}.",
                    shown(written)
                );
                let guesses = times::guess_durations(&written.to_lowercase());
                let fixes = guesses.iter().map(|guess| self.replacing(span.clone(), guess));
                return Err(ParseError::new(span.clone(), message).offering(fixes));
            }
            None => return Ok(None),
        };
        self.skip(words + 1);
        Ok(Some(Condition::Of(length, self.state()?, None)))
    }

    /// `TOTAL water:litres > 500`.
    fn measure(&mut self) -> Parsed<Option<Measure>> {
        let Some((words, kind)) = MEASURES.into_iter().find(|(words, _)| self.at_words(words))
        else {
            return Ok(None);
        };
        let (name, after) = (self.at(words.len() as isize), self.at(words.len() as isize + 1));
        let follows_a_name = AFTER_A_NAME.iter().any(|word| name.is_word(word))
            && !matches!(after.kind, Kind::Operator(_));
        if follows_a_name || !matches!(name.kind, Kind::Word | Kind::Quoted | Kind::Hash) {
            return Ok(None);
        }
        self.skip(words.len());
        match self.selector()? {
            Selector { pattern: Pattern::Type(name), comparison: Some(comparison) } => {
                Ok(Some(Measure { kind, name, comparison }))
            }
            Selector { pattern: Pattern::Type(_), .. } => {
                Err(self.expected(&format!("a comparison such as `> 500` for {kind}")))
            }
            _ => {
                let message = format!(
                    "{kind} takes the values of one event type, and no tag or prefix. For several devices, start the rule with FOR EACH."
                );
                Err(ParseError::new(self.span_from(name.start), message))
            }
        }
    }

    pub fn at_day_count(&self) -> bool {
        self.peek().is(Keyword::On) && is_digits(self.at(1).text)
    }

    /// Reads `ON 4 DAYS`.
    fn day_count(&mut self, count: Count, start: usize) -> Parsed<Condition> {
        if count.at_least > 1 {
            let message = "ON … DAYS counts the days with any match, so it takes no count.";
            let counted = crate::language::selector_text(&count.selector);
            return Err(self.refuse(self.span_from(start), message, &counted));
        }
        self.advance();
        let number = self.advance();
        let Some(days) = number.text.parse().ok().filter(|days| (1..=36_500).contains(days)) else {
            return Err(ParseError::new(
                number.span(),
                "Give from 1 to 36500 days. For none, use NOT.",
            ));
        };
        if !(self.take_words(&["DAYS"]) || self.take_words(&["DAY"])) {
            return Err(self.expected("DAYS").offering([self.inserting(number.end(), "DAYS")]));
        }
        Ok(Condition::OnDays(count.selector, days, None))
    }

    pub fn at_window(&self) -> bool {
        matches!(self.peek().kind, Kind::Keyword(Keyword::Within | Keyword::Today | Keyword::Since))
            || self.at_words(&["THIS"])
    }

    fn window(&mut self) -> Parsed<Option<Window>> {
        let first = self.peek();
        self.window_start = first.start;
        Ok(Some(if self.take(Keyword::Within) {
            Window::Within(self.duration("WITHIN")?)
        } else if self.take(Keyword::Since) {
            Window::Since(self.selector()?)
        } else if self.take(Keyword::Today) {
            Window::Today
        } else if self.take_words(&["THIS", "WEEK"]) {
            Window::ThisWeek
        } else if self.take_words(&["THIS", "MONTH"]) {
            Window::ThisMonth
        } else if self.at_words(&["THIS"]) {
            let span = first.start..self.at(1).end().min(self.text.trim_end().len());
            let fixes =
                ["THIS WEEK", "THIS MONTH", "TODAY"].map(|fix| self.replacing(span.clone(), fix));
            let message = "The windows of the calendar are TODAY, THIS WEEK and THIS MONTH.";
            return Err(ParseError::new(span, message).offering(fixes));
        } else {
            return Ok(None);
        }))
    }

    /// `NEVER (a:on AND b:on) TODAY`.
    fn window_on_states(&self, start: usize, states: &[Range<usize>]) -> ParseError {
        let mut counted = self.text.to_owned();
        states.iter().rev().for_each(|state| counted.insert_str(state.start, "1x "));
        let message = "These brackets hold a state, so the window could ask whether it began or how long it held. Write `1x` to count its events, or a duration and OF to add up its time.";
        let fixes = [counted, self.inserting(start, "1h OF")];
        ParseError::new(self.span_from(self.window_start), message).offering(fixes)
    }

    /// `NEVER 3x job:fail`.
    pub fn needs_window(&self, term: Range<usize>, has_others: bool) -> ParseError {
        let written = &self.text[term.clone()];
        let message = format!(
            "Under NEVER, {} needs a window, or the violation could never end. Add WITHIN, TODAY, THIS WEEK, THIS MONTH or SINCE.",
            shown(written)
        );
        let fixes = ["WITHIN 1h", "TODAY"].map(|window| match has_others {
            true => self.replacing(term.clone(), &format!("({written} {window})")),
            false => self.inserting(term.end, window),
        });
        ParseError::new(term, message).offering(fixes)
    }
}
