//! `FOR EACH`, and the devices that it takes in.

use super::cursor::Parser;
use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::Kind;
use crate::language::print::pattern_text;
use crate::language::tree::{Rule, Scope};
use crate::model::{Pattern, stem_and_word};

impl Parser<'_> {
    pub fn scope(&mut self) -> Parsed<Option<Scope>> {
        if ["EVERY", "ANY", "ALL"].iter().any(|word| self.at_words(&["FOR", word])) {
            return Err(self.refuse(self.at(1).span(), "Write `FOR EACH`.", "EACH"));
        }
        if !self.take_words(&["FOR", "EACH"]) {
            return Ok(None);
        }
        let first = self.peek();
        let what = "`device`, a tag such as `#door` or a prefix such as `plant*` after FOR EACH";
        if !(self.at_prefix() || matches!(first.kind, Kind::Word | Kind::Quoted | Kind::Hash)) {
            return Err(self.expected(what));
        }
        let scope = match self.pattern()? {
            Pattern::Tag(tag) => Scope::Tag(tag),
            Pattern::Prefix(prefix) => Scope::Prefix(prefix),
            _ if first.is_word("device") => Scope::Device,
            _ => {
                let guesses =
                    [format!("#{}", first.text), format!("{}*", first.text), "device".to_owned()];
                let fixes =
                    guesses.map(|guess| self.replacing(first.span(), &guess).replace(" ,", ","));
                return Err(
                    ParseError::new(first.span(), format!("Expected {what}.")).offering(fixes)
                );
            }
        };
        if self.peek().text != "," {
            let (before, after) = self.text.split_at(self.previous().end());
            return Err(self.expected("a comma").offering([format!("{before},{after}")]));
        }
        self.advance();
        self.body_start = self.place;
        Ok(Some(scope))
    }

    /// Refuses `FOR EACH` on a rule that would be the same for every device.
    pub fn check_scope(&self, rule: Rule) -> Parsed<Rule> {
        let named = rule.as_written(false);
        if rule.scope.is_none() || named.iter().any(|one| one.pattern.names_it()) {
            return Ok(rule);
        }
        let own = named.first().map(|first| pattern_text(&first.pattern));
        let stem = own.as_deref().and_then(stem_and_word).map(|(stem, _)| format!("{stem}:"));
        let body = self.span_of(self.behind());
        let (scope, text) = self.text.split_at(body.start);
        let fix = stem.map(|stem| scope.to_owned() + &text.replace(&stem, "it:"));
        let message = "This rule is the same for every device. Write `it:` for the device's name, as in `it:open`, or leave out FOR EACH.";
        Err(ParseError::new(body, message).offering(fix.into_iter().chain([text.to_owned()])))
    }
}
