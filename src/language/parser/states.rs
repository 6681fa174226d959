//! States, and the terms `NOW` and `FOR`.

use std::ops::Range;

use super::cursor::{Parser, shown};
use super::junctions::with_brackets;
use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::{Keyword, Kind, Token, is_digits};
use crate::language::print::selector_text;
use crate::language::state::State;
use crate::language::times::WrittenDuration;
use crate::language::tree::Condition;
use crate::model::{ClockRange, Pattern, Selector, stem_and_word};

impl Parser<'_> {
    /// Reads nothing unless a state is ahead that makes a term.
    pub fn state_term(&mut self) -> Parsed<Option<(Condition, bool)>> {
        let (place, first) = (self.place, self.peek());
        let is_negated = self.opening_keyword() == Some(Keyword::Not);
        let is_single = !is_negated && first.kind != Kind::Open;
        let is_wanted = !is_negated && (self.wants_state() || self.at_two_readings());
        let state = match self.state() {
            Ok(state) => state,
            Err(error) if is_wanted => return Err(error),
            Err(_) => return Ok(self.back_to(place)),
        };
        let span = self.span_from(first.start);
        if self.at_words(&["FOR"]) {
            self.window_start = self.advance().start;
            let length = self.length_of_for()?;
            if is_negated {
                return Err(self.negation_before_for(span, first));
            }
            return Ok(Some((Condition::For(state, length), true)));
        }
        if self.at_words(&["NOW"]) {
            self.advance();
            return Ok(if is_negated {
                self.back_to(place)
            } else {
                Some((Condition::Now(state), false))
            });
        }
        let is_counted = self.at_window() || self.at_day_count();
        if self.is_standing && !is_counted && first.kind != Kind::Open && !state.is_of_the_clock() {
            self.bare_states.push(span);
            return Ok(Some((Condition::Now(state), false)));
        }
        if is_single && matches!(state, State::TwoReadings { .. } | State::Until { .. }) {
            let message = format!(
                "{} is a state, which has no events to count. Add NOW or FOR after it, or a duration and OF before it.",
                shown(&self.text[span.clone()])
            );
            let fixes = [self.inserting(span.end, "NOW"), self.inserting(span.start, "1h OF")];
            return Err(ParseError::new(span, message).offering(fixes));
        }
        Ok(self.back_to(place))
    }

    fn back_to<T>(&mut self, place: usize) -> Option<T> {
        self.place = place;
        None
    }

    /// Whether the operand ahead goes on with a word that only a state can take.
    fn wants_state(&self) -> bool {
        let mut depth = 0;
        for pair in self.ahead().windows(2) {
            depth += i32::from(pair[0].kind == Kind::Open) - i32::from(pair[0].kind == Kind::Close);
            let ends_a_name =
                matches!(pair[0].kind, Kind::Word | Kind::Quoted | Kind::Star | Kind::Close);
            match pair[1] {
                _ if depth > 0 => {}
                next if ["FOR", "NOW", "UNTIL"].iter().any(|word| next.is_word(word)) => {
                    return ends_a_name;
                }
                next if next.is_word("WHILE") || next.is_word("OF") => return false,
                Token { kind: Kind::Keyword(_) | Kind::Close, .. } => return false,
                _ => {}
            }
        }
        false
    }

    fn length_of_for(&mut self) -> Parsed<WrittenDuration> {
        let start = self.peek().start;
        let length = self.duration("FOR")?;
        self.above_zero(length, self.span_from(start))
    }

    /// `NOT a FOR 5m`.
    fn negation_before_for(&self, state: Range<usize>, not: Token<'_>) -> ParseError {
        let inner = self.text.len() - self.text[not.end()..].trim_start().len();
        let readings =
            [state.clone(), self.span_from(inner)].map(|span| with_brackets(self.text, [span]));
        let message = "NOT before FOR can be read in two ways: that the state has been false for so long, or that it has not been true for so long. Add brackets to say which.";
        ParseError::new(self.span_from(state.start), message).offering(readings)
    }

    pub fn state(&mut self) -> Parsed<State> {
        match self.opening_keyword() {
            Some(Keyword::Not) => Ok(State::Not(Box::new(self.nested(Self::state)?))),
            Some(Keyword::During) => Ok(State::During(self.time_range()?)),
            Some(Keyword::On) => Ok(State::On(self.days()?)),
            Some(Keyword::Kept) => {
                let message = "KEPT is not a state. Join it to the condition with AND.";
                Err(ParseError::new(self.peek().span(), message))
            }
            _ if self.peek().kind == Kind::Open => self.bracketed(|parser| {
                parser.joined(|parser| Ok((parser.state()?, false)), State::Group)
            }),
            _ => self.state_of_events(),
        }
    }

    fn state_of_events(&mut self) -> Parsed<State> {
        let first = self.peek();
        if first.kind == Kind::Count && !self.at_prefix() && !self.at_lone_word() {
            return Err(self.refuse(
                first.span(),
                "A state holds or does not, so it takes no count.",
                "",
            ));
        }
        if let Some(state) = self.two_readings()? {
            return Ok(state);
        }
        let begin = self.selector()?;
        if self.take_words(&["UNTIL"]) {
            return Ok(State::Until { begin, end: self.selector()? });
        }
        State::of(&begin).ok_or_else(|| self.not_a_state(&begin, self.span_from(first.start)))
    }

    fn at_two_readings(&self) -> bool {
        let is_name = |name: String| {
            stem_and_word(&name).is_some() && ClockRange::parse_clock(&name).is_none()
        };
        matches!((self.at(1).kind, self.at(2).kind), (Kind::Operator(_), Kind::Word | Kind::Quoted))
            && is_name(self.at(2).content())
    }

    /// `loft:temp > outside:temp + 8`.
    fn two_readings(&mut self) -> Parsed<Option<State>> {
        let (Kind::Operator(operator), true) = (self.at(1).kind, self.at_two_readings()) else {
            return Ok(None);
        };
        let (right, name) = (self.at(2), self.at(2).content());
        let left = self.event_type()?;
        self.advance();
        let subtracted = name.rsplit_once('-').filter(|(_, number)| {
            right.kind == Kind::Word && is_digits(&number.replacen('.', "", 1))
        });
        if let Some((stem, number)) = subtracted {
            let message = format!(
                "{} could be one name, or a name less a number. Put spaces around the `-`, or the name in double quotes.",
                shown(right.text)
            );
            let fixes = [format!("{stem} - {number}"), format!("\"{name}\"")];
            let fixes = fixes.map(|fix| self.replacing(right.span(), &fix));
            return Err(ParseError::new(right.span(), message).offering(fixes));
        }
        let right = self.event_type()?;
        Ok(Some(State::TwoReadings { left, operator, right, offset: self.offset()? }))
    }

    fn offset(&mut self) -> Parsed<f64> {
        let number = |token: Token<'_>| token.text.parse::<f64>().ok().filter(|n| n.is_finite());
        let sign = match self.peek().text {
            "+" => 1.0,
            "-" => -1.0,
            written if written.starts_with('-') => 1.0,
            _ => return Ok(0.0),
        };
        self.skip(usize::from(self.peek().text.len() == 1));
        let offset = number(self.peek()).ok_or_else(|| self.expected("a number such as 2.5"))?;
        self.advance();
        Ok(sign * offset)
    }

    fn not_a_state(&self, selector: &Selector, span: Range<usize>) -> ParseError {
        let name = selector_text(selector);
        let scope = selector_text(&selector.pattern.clone().into());
        let (cure, fixes) = match &selector.pattern {
            Pattern::Tag(_) | Pattern::Prefix(_) => {
                let each = format!("FOR EACH {scope}, {}", self.replacing(span.clone(), "it:on"));
                (
                    "it can match several devices. Judge each apart with FOR EACH, or say what ends it with UNTIL",
                    vec![each],
                )
            }
            pattern => {
                let written = if let Pattern::Type(name) = pattern { name.as_str() } else { "" };
                let stem = stem_and_word(written).map_or(written, |(stem, _)| stem);
                let end = selector_text(&Pattern::named(&format!("{stem}:off")).into());
                let mut fixes = vec![self.inserting(span.end, &format!("UNTIL {end}"))];
                if stem == written {
                    let on = selector_text(&Pattern::named(&format!("{stem}:on")).into());
                    fixes.push(self.replacing(span.clone(), &on));
                }
                (
                    "it does not end in a colon and a word with an opposite, as `door:open` does. Say what ends it with UNTIL",
                    fixes,
                )
            }
        };
        ParseError::new(span, format!("{} is not a state: {cure}.", shown(&name))).offering(fixes)
    }
}
