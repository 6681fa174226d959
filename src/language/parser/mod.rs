//! Turns text into a [`Rule`]. This file holds the grammar's structure.
//!
//! A refusal may carry any guess at what was meant. [`parse`] keeps only the guesses that parse,
//! following each through further refusals, so a rule with three typos still gets one whole fix.

mod cursor;
mod junctions;
mod prose;
mod selector;
pub(super) mod times;
mod typos;

use self::cursor::Parser;
use self::junctions::Operand;
use super::error::{ParseError, Parsed};
use super::lexer::{Keyword, Kind};
use super::tree::{Condition, Goal, Junction, Rule, Window};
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
        let trigger = match self.selector() {
            Ok(trigger) if self.take(Keyword::Expect) => return self.deadline(trigger),
            Ok(trigger) if self.take(Keyword::After) => Some(trigger),
            _ => {
                self.rewind();
                None
            }
        };
        let condition = self.condition()?;
        self.finish(match trigger {
            Some(_) => "AND or OR",
            None => "AFTER, EXPECT, AND or OR",
        })?;
        Ok(Rule::After { trigger, condition })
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
                return Ok(parsed);
            }
            parts.push(parsed);
            if keywords.len() < parts.len() {
                return Ok(group(junctions::junction(self.text, &operands, &keywords)?, parts));
            }
        }
    }

    fn at_junction(&self) -> bool {
        self.peek().is(Keyword::And) || self.peek().is(Keyword::Or)
    }

    /// Also says whether the operand ends in a window that no brackets enclose.
    fn operand(&mut self) -> Parsed<(Condition, bool)> {
        let keyword = match self.peek().kind {
            Kind::Keyword(keyword) if !self.at_prefix() && !self.at_lone_word() => Some(keyword),
            _ => None,
        };
        let mut condition = match keyword {
            Some(Keyword::Not) => {
                let (inner, windowed) = self.nested(Self::operand)?;
                return Ok((Condition::Not(Box::new(inner)), windowed));
            }
            Some(Keyword::During) => return Ok((Condition::During(self.clock_range()?), false)),
            Some(Keyword::On) => return Ok((Condition::On(self.days()?), false)),
            Some(Keyword::Kept) => return Ok((Condition::Kept(self.contract_name()?), false)),
            _ if self.peek().kind == Kind::Open => self.bracketed(Self::condition)?,
            _ => Condition::Count(self.count()?, None),
        };
        let window = self.window()?;
        if let Some(window) = &window {
            condition.apply_window(window);
        }
        Ok((condition, window.is_some()))
    }

    fn window(&mut self) -> Parsed<Option<Window>> {
        self.window_start = self.peek().start;
        Ok(if self.take(Keyword::Within) {
            Some(Window::Within(self.duration()?))
        } else if self.take(Keyword::Since) {
            Some(Window::Since(self.selector()?))
        } else {
            self.take(Keyword::Today).then_some(Window::Today)
        })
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

    fn deadline(&mut self, trigger: Selector) -> Parsed<Rule> {
        self.in_goal = true;
        let start = self.peek().start;
        let (goal, _) = self.goal()?;
        if self.at_junction() {
            return Err(self.goals_without_brackets(start));
        }
        if !self.take(Keyword::Within) {
            return Err(self.no_deadline());
        }
        let start = self.peek().start;
        let within = self.duration()?;
        if within.length.0 == 0 {
            let message = "Nothing can happen within no time at all. Give a longer deadline.";
            return Err(ParseError::new(start..self.previous().end(), message));
        }
        self.finish("the end of the rule")?;
        Ok(Rule::Expect { trigger, goal, within })
    }

    fn goal(&mut self) -> Parsed<(Goal, bool)> {
        let goal = match self.peek().kind {
            Kind::Open => self.bracketed(|parser| parser.joined(Self::goal, Goal::Group))?,
            _ => Goal::Count(self.count()?),
        };
        Ok((goal, false))
    }
}
