//! Names, counts and comparisons.

use smol_str::SmolStr;
use unicode_normalization::UnicodeNormalization;

use super::cursor::{Parser, shown};
use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::{Kind, Token};
use crate::language::print::quoted;
use crate::language::tree::Count;
use crate::model::{Comparison, Operator, Pattern, Selector, limits, text};

impl Parser<'_> {
    pub fn count(&mut self) -> Parsed<Count> {
        let token = self.peek();
        if token.kind != Kind::Count || self.at_prefix() || self.at_lone_word() {
            return Ok(Count { at_least: 1, selector: self.selector()? });
        }
        let refuse = |message| ParseError::new(token.span(), message);
        let at_least = match token.text.trim_end_matches(['x', 'X']).parse() {
            Ok(0) => {
                let message =
                    "A count means \"at least this many\", so it starts at 1x. For none, use NOT.";
                return Err(refuse(message).offering([self.replacing(token.span(), "NOT")]));
            }
            Ok(at_least) => at_least,
            Err(_) => return Err(refuse("This count is too large. Use 4294967295x or less.")),
        };
        self.advance();
        Ok(Count { at_least, selector: self.selector()? })
    }

    pub fn selector(&mut self) -> Parsed<Selector> {
        Ok(Selector { pattern: self.pattern()?, comparison: self.comparison()? })
    }

    /// One type, with no tag or prefix.
    pub fn event_type(&mut self) -> Parsed<SmolStr> {
        let start = self.peek().start;
        match self.pattern()? {
            Pattern::Type(name) => Ok(name),
            _ => Err(ParseError::new(
                self.span_from(start),
                "A reading is of one event type. Give its whole name.",
            )),
        }
    }

    pub fn pattern(&mut self) -> Parsed<Pattern> {
        let (first, second) = (self.peek(), self.at(1));
        if self.at_prefix() {
            name(first, limits::EVENT_TYPE_CHARS)?;
            self.skip(2);
            // Not trimmed: the space in `"front "*` is part of the prefix.
            return Ok(Pattern::Prefix(first.content().nfc().collect()));
        }
        match first.kind {
            Kind::Word | Kind::Quoted => {
                Ok(Pattern::named(&name(self.advance(), limits::EVENT_TYPE_CHARS)?))
            }
            Kind::Hash if second.is_bare() || second.kind == Kind::Quoted => {
                if !first.touches(second) {
                    let error =
                        ParseError::new(first.span(), "A tag follows its `#` with no space.");
                    let fix =
                        self.replacing(first.start..second.end(), &format!("#{}", second.text));
                    return Err(error.offering([fix]));
                }
                self.skip(2);
                Ok(Pattern::Tag(name(second, limits::TAG_CHARS)?.into()))
            }
            _ => Err(self.no_name()),
        }
    }

    fn comparison(&mut self) -> Parsed<Option<Comparison>> {
        let symbol = self.peek();
        let Kind::Operator(operator) = symbol.kind else { return Ok(None) };
        self.advance();
        if let Kind::Operator(second) = self.peek().kind {
            let meant = match (operator, second) {
                (Operator::Equal, Operator::Above) => Operator::AtLeast,
                (Operator::Equal, Operator::Below) => Operator::AtMost,
                (Operator::Below, Operator::Above) => Operator::NotEqual,
                _ => operator,
            };
            let span = symbol.start..self.peek().end();
            let fix = self.replacing(span.clone(), meant.symbol());
            let message = "The comparisons are >, >=, <, <=, = and !=.";
            return Err(ParseError::new(span, message).offering([fix]));
        }
        // A sign, a decimal comma or a unit splits what was typed as one number into tokens.
        let pieces = self.phrase().chunk_by(|one, next| one.touches(*next)).next().unwrap_or(&[]);
        let (span, written, length) = (self.span_of(pieces), self.text_of(pieces), pieces.len());
        if let Some(number) = written.parse::<f64>().ok().filter(|number| number.is_finite()) {
            self.skip(length);
            return Ok(Some(Comparison { operator, number }));
        }
        let what = format!("a number such as 21.5 after `{}`", operator.symbol());
        if written.is_empty() {
            return Err(self.expected(&what));
        }
        let plain = written.replace(['−', '–'], "-");
        let plain = plain.trim_matches(|c: char| !c.is_ascii_digit() && c != '-');
        // 1,000 is a thousand to some, and one to others.
        let is_grouped = plain.rsplit_once(',').is_some_and(|(_, last)| last.len() == 3);
        let readings = is_grouped.then(|| plain.replace(',', "")).into_iter();
        let fixes: Vec<String> = readings
            .chain([plain.replace(',', ".")])
            .filter(|number| number.parse::<f64>().is_ok())
            .map(|number| self.replacing(span.clone(), &number))
            .collect();
        let message = format!("Expected {what}, but found {}.", shown(written));
        Err(ParseError::new(span, message).offering(fixes))
    }

    /// Reads `KEPT "name"`.
    pub fn contract_name(&mut self) -> Parsed<String> {
        self.advance();
        match self.peek().kind {
            Kind::Quoted => name(self.advance(), limits::NAME_CHARS),
            Kind::Unclosed => Err(self.no_name()),
            _ => {
                let bare = self.text_of(self.phrase()).trim_matches(['\'', '‘', '’', '`']);
                let fix = self.replacing(self.span_of(self.phrase()), &quoted(bare));
                Err(self.expected("a contract's name in double quotes after KEPT").offering([fix]))
            }
        }
    }
}

fn name(token: Token<'_>, most_chars: usize) -> Parsed<String> {
    let content = token.content();
    let name = text::normalise(&content);
    let fault = if name.is_empty() {
        "There is no name between these quotes. Write one.".to_owned()
    } else if name.chars().count() > most_chars {
        format!("This name is too long to match anything. Use {most_chars} characters or fewer.")
    } else if content.chars().any(char::is_control) {
        "A name is one line of text. Remove the line break or other control character.".to_owned()
    } else {
        return Ok(name.into_owned());
    };
    Err(ParseError::new(token.span(), fault))
}
