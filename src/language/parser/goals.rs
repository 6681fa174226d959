//! What follows `EXPECT`.

use super::cursor::Parser;
use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::{Keyword, Kind};
use crate::language::tree::{Body, Goal};
use crate::model::Selector;

impl Parser<'_> {
    pub fn deadline(&mut self, trigger: Selector) -> Parsed<Body> {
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
        let within = self.duration("WITHIN")?;
        if within.length.0 == 0 {
            let message = "Nothing can happen within no time at all. Give a longer deadline.";
            return Err(ParseError::new(start..self.previous().end(), message));
        }
        (self.in_goal, self.alternatives) = (false, None);
        Ok(Body::Expect { trigger, goal, within })
    }

    fn goal(&mut self) -> Parsed<(Goal, bool)> {
        let goal = match self.peek().kind {
            Kind::Open => self.bracketed(|parser| parser.joined(Self::goal, Goal::Group))?,
            _ => Goal::Count(self.count()?),
        };
        Ok((goal, false))
    }
}
