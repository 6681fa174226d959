//! Turns text into a [`Rule`]. This file holds the grammar's structure.
//!
//! A refusal may carry any guess at what was meant. [`parse`] keeps only the guesses that parse,
//! following each through further refusals, so a rule with three typos still gets one whole fix.

mod cursor;
mod goals;
mod guards;
mod junctions;
mod prose;
mod scope;
mod selector;
mod states;
mod terms;
pub(super) mod times;
mod typos;

use self::cursor::Parser;
use self::junctions::Operand;
use super::error::{ParseError, Parsed};
use super::lexer::{Keyword, Kind};
use super::state::Junction;
use super::tree::{Body, Condition, Count, Rule};
use crate::model::Selector;

const MOST_LEVELS: usize = 32;
const MOST_FIXES: usize = 3;
/// Bounds the work that one bad rule can cause.
const MOST_GUESSES: usize = 24;

pub fn parse(text: &str) -> Result<Rule, ParseError> {
    with_valid_fixes(text, |text| Parser::new(text)?.rule())
}

pub fn parse_selector(text: &str) -> Result<Selector, ParseError> {
    with_valid_fixes(text, |text| {
        let mut parser = Parser::new(text)?;
        let selector = parser.selector()?;
        parser.finish("the end of the name")?;
        Ok(selector)
    })
}

fn with_valid_fixes<T>(text: &str, read: fn(&str) -> Parsed<T>) -> Parsed<T> {
    read(text).map_err(|mut error| {
        let mut guesses = std::mem::take(&mut error.fixes);
        guesses.reverse();
        for _ in 0..MOST_GUESSES {
            let Some(guess) = guesses.pop() else { break };
            match read(&guess) {
                Ok(_) if error.fixes.contains(&guess) => {}
                Ok(_) => error.fixes.push(guess),
                Err(further) => guesses.extend(further.fixes.into_iter().rev()),
            }
        }
        error.fixes.truncate(MOST_FIXES);
        error
    })
}

impl Parser<'_> {
    fn rule(&mut self) -> Parsed<Rule> {
        if self.peek().kind == Kind::End {
            let message = "The rule is empty. Write one such as `gaming AFTER exercise WITHIN 2h`.";
            return Err(ParseError::new(0..0, message));
        }
        let scope = self.scope()?;
        let body = self.body()?;
        let guard = self.guard(&body)?;
        self.finish(match (&body, &guard) {
            (Body::Expect { .. }, _) | (_, Some(_)) => "the end of the rule",
            (Body::After { trigger: None, .. }, _) => "AFTER, EXPECT, AND or OR",
            _ => "AND or OR",
        })?;
        self.check_scope(Rule { scope, body, guard })
    }

    fn body(&mut self) -> Parsed<Body> {
        if self.at_never() {
            self.advance();
            return self.never();
        }
        let trigger = match self.selector() {
            Ok(trigger) if self.take(Keyword::Expect) => return self.deadline(trigger),
            Ok(trigger) if self.take(Keyword::After) => Some(trigger),
            _ => {
                self.place = self.body_start;
                None
            }
        };
        Ok(Body::After { trigger, condition: self.condition()? })
    }

    /// `never` is a name wherever one can stand, as in `never AND x`.
    fn at_never(&self) -> bool {
        use Keyword::{During, Kept, Not, On};
        self.at_words(&["NEVER"])
            && match self.at(1).kind {
                Kind::Keyword(On) => !self.at(3).is_word("DAYS"),
                Kind::Keyword(Not | During | Kept) => true,
                Kind::Keyword(_) => self.at(2).kind == Kind::Star,
                Kind::End | Kind::Close | Kind::Operator(_) => false,
                _ => true,
            }
    }

    fn never(&mut self) -> Parsed<Body> {
        self.is_standing = true;
        match (self.condition()?, self.windowless.first()) {
            (Condition::Count(Count { at_least: 1, selector }, None), _) => {
                Ok(Body::NeverEvent(selector))
            }
            // What follows may be the window, misspelt.
            (condition, Some(term)) if self.peek().kind == Kind::End || self.at_guard() => {
                Err(self.needs_window(term.clone(), condition.terms().len() > 1))
            }
            (condition, _) => Ok(Body::Never(condition)),
        }
    }

    fn finish(&self, expected: &str) -> Parsed<()> {
        if self.peek().kind == Kind::End { Ok(()) } else { Err(self.unexpected(expected)) }
    }

    fn condition(&mut self) -> Parsed<Condition> {
        self.joined(Self::operand, Condition::Group)
    }

    /// One part, or several with `AND` or `OR` between them.
    fn joined<T>(
        &mut self,
        part: fn(&mut Self) -> Parsed<(T, bool)>,
        group: fn(Junction, Vec<T>) -> T,
    ) -> Parsed<T> {
        let (mut parts, mut operands, mut keywords) = (Vec::new(), Vec::new(), Vec::new());
        loop {
            let start = self.peek().start;
            let (parsed, windowed) = part(self)?;
            let span = start..self.previous().end();
            operands.push(Operand { span, window: windowed.then_some(self.window_start) });
            if self.at_junction() {
                keywords.push(self.advance());
            } else if parts.is_empty() {
                self.alternatives = None;
                return Ok(parsed);
            }
            parts.push(parsed);
            if keywords.len() < parts.len() {
                let junction = junctions::junction(self.text, &operands, &keywords)?;
                let all = self.span_from(operands[0].span.start);
                self.alternatives = (junction == Junction::Or).then_some(all);
                return Ok(group(junction, parts));
            }
        }
    }

    fn at_junction(&self) -> bool {
        self.peek().is(Keyword::And) || self.peek().is(Keyword::Or)
    }

    /// Steps over a bracket or `NOT`, and reads what it holds one level down.
    fn nested<T>(&mut self, inner: fn(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let opener = self.advance();
        if self.level == MOST_LEVELS {
            let message = format!(
                "Brackets and NOT may nest {MOST_LEVELS} levels deep. Split the rule into several contracts."
            );
            return Err(ParseError::new(opener.span(), message));
        }
        self.level += 1;
        let parsed = inner(self);
        self.level -= 1;
        parsed
    }

    fn bracketed<T>(&mut self, inner: fn(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let open = self.peek();
        let parsed = self.nested(inner)?;
        match self.peek().kind {
            Kind::Close => self.advance(),
            Kind::Keyword(Keyword::Within) if self.in_goal => return Err(self.window_in_goal(open)),
            Kind::End => return Err(self.unclosed_bracket(open)),
            _ => return Err(self.unexpected("AND, OR or `)`")),
        };
        Ok(parsed)
    }
}
