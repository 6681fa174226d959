//! The parser's place in the tokens, and edits to the text around it.

use std::ops::Range;

use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::{self, Keyword, Kind, Token};
use crate::model::text;

const MOST_BYTES: usize = 4096;
/// More tokens than any duration, clock range or list of days needs.
const LONGEST_PHRASE: usize = 32;

pub struct Parser<'a> {
    pub text: &'a str,
    tokens: Vec<Token<'a>>,
    place: usize,
    pub level: usize,
    /// Past `EXPECT`.
    pub in_goal: bool,
    /// Where the latest window began.
    pub window_start: usize,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Parsed<Self> {
        if text.len() > MOST_BYTES {
            let message = format!(
                "The rule is {} bytes long, and the limit is {MOST_BYTES}. Split it into several contracts.",
                text.len()
            );
            let limit = text.floor_char_boundary(MOST_BYTES);
            return Err(ParseError::new(limit..text.ceil_char_boundary(limit + 1), message));
        }
        let tokens = lexer::tokens(text);
        Ok(Self { text, tokens, place: 0, level: 0, in_goal: false, window_start: 0 })
    }

    /// The token this far from the next one. Beyond either end there is only [`Kind::End`].
    pub fn at(&self, offset: isize) -> Token<'a> {
        let found = self.place.checked_add_signed(offset).and_then(|place| self.tokens.get(place));
        let start = if offset < 0 { 0 } else { self.text.len() };
        found.copied().unwrap_or(Token { kind: Kind::End, text: "", start })
    }

    pub fn peek(&self) -> Token<'a> {
        self.at(0)
    }

    pub fn previous(&self) -> Token<'a> {
        self.at(-1)
    }

    pub fn advance(&mut self) -> Token<'a> {
        let token = self.peek();
        self.skip(1);
        token
    }

    pub fn skip(&mut self, count: usize) {
        self.place = (self.place + count).min(self.tokens.len() - 1);
    }

    pub fn rewind(&mut self) {
        self.place = 0;
    }

    pub fn take(&mut self, keyword: Keyword) -> bool {
        let found = self.peek().is(keyword);
        self.skip(found.into());
        found
    }

    pub fn behind(&self) -> &[Token<'a>] {
        &self.tokens[..self.place]
    }

    pub fn ahead(&self) -> &[Token<'a>] {
        &self.tokens[self.place..]
    }

    /// Before a star even a keyword is a name, as in `on*`.
    pub fn at_prefix(&self) -> bool {
        let (name, star) = (self.peek(), self.at(1));
        (name.is_bare() || name.kind == Kind::Quoted)
            && star.kind == Kind::Star
            && name.touches(star)
    }

    /// Whether the next token stands where only a name could, with nothing of its own after it.
    pub fn at_lone_word(&self) -> bool {
        use Keyword::{After, And, Expect, Or, Since, Today, Within};
        let after = self.at(1);
        let ends_a_name = matches!(
            after.kind,
            Kind::End
                | Kind::Close
                | Kind::Operator(_)
                | Kind::Keyword(After | Expect | And | Or | Within | Today | Since)
        );
        ends_a_name && !(self.at(2).kind == Kind::Star && after.touches(self.at(2)))
    }

    /// Whether `AFTER` or `EXPECT` is anywhere in the rule.
    pub fn has_trigger(&self) -> bool {
        self.tokens.iter().any(|token| token.is(Keyword::After) || token.is(Keyword::Expect))
    }

    /// The tokens from here up to the next keyword or bracket.
    pub fn phrase(&self) -> &[Token<'a>] {
        let inside = |token: &&Token<'_>| {
            !matches!(token.kind, Kind::Keyword(_) | Kind::Open | Kind::Close | Kind::End)
        };
        &self.ahead()[..self.ahead().iter().take(LONGEST_PHRASE).take_while(inside).count()]
    }

    /// Where `tokens` are; the place of the next token when there are none.
    pub fn span_of(&self, tokens: &[Token<'_>]) -> Range<usize> {
        match tokens.first().zip(tokens.last()) {
            Some((first, last)) => first.start..last.end(),
            None => self.peek().start..self.peek().start,
        }
    }

    pub fn text_of(&self, tokens: &[Token<'_>]) -> &'a str {
        &self.text[self.span_of(tokens)]
    }

    /// The whole rule with `span` replaced, spaced from its neighbours as a person would type it.
    pub fn replacing(&self, span: Range<usize>, with: &str) -> String {
        let mut edited = String::new();
        for piece in [&self.text[..span.start], with, &self.text[span.end..]].map(str::trim) {
            let joins = edited.is_empty() || edited.ends_with('(') || piece.starts_with(')');
            if !joins && !piece.is_empty() {
                edited.push(' ');
            }
            edited.push_str(piece);
        }
        edited
    }

    pub fn inserting(&self, at: usize, words: &str) -> String {
        self.replacing(at..at, words)
    }

    pub fn refuse(&self, span: Range<usize>, message: impl Into<String>, with: &str) -> ParseError {
        ParseError::new(span.clone(), message).offering([self.replacing(span, with)])
    }

    /// "Expected …, found …", pointing at the next token.
    pub fn expected(&self, what: &str) -> ParseError {
        let next = self.peek();
        let found = match next.kind {
            Kind::End => "but the rule ends here".to_owned(),
            _ => format!("but found {}", shown(next.text)),
        };
        ParseError::new(next.span(), format!("Expected {what}, {found}."))
    }
}

/// A piece of the rule, fit to stand in a message.
pub fn shown(piece: &str) -> String {
    let printable = |c: char| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c };
    format!("`{}`", text::shorten(piece, 60).chars().map(printable).collect::<String>())
}
