//! The parser's place in the tokens, and edits to the text around it.

use std::ops::Range;

use crate::language::error::{ParseError, Parsed};
use crate::language::lexer::{self, Keyword, Kind, Token};
use crate::model::text;

const MOST_BYTES: usize = 4096;
/// More tokens than any duration, clock range or list of days needs.
const LONGEST_PHRASE: usize = 32;

#[derive(Default)]
pub struct Parser<'a> {
    pub text: &'a str,
    tokens: Vec<Token<'a>>,
    pub place: usize,
    /// The first token after `FOR EACH` and its scope.
    pub body_start: usize,
    pub level: usize,
    /// Past `EXPECT`.
    pub in_goal: bool,
    /// Where the latest window began.
    pub window_start: usize,
    /// Past `NEVER`.
    pub is_standing: bool,
    /// The states so far that stand alone, and the terms that lack a window.
    pub bare_states: Vec<Range<usize>>,
    pub windowless: Vec<Range<usize>>,
    /// Where the latest condition is, if `OR` joins its parts.
    pub alternatives: Option<Range<usize>>,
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
        Ok(Self { text, tokens, ..Self::default() })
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

    /// Whether the next tokens are these words, which are keywords only where no name can stand.
    pub fn at_words(&self, words: &[&str]) -> bool {
        !self.at_prefix() && words.iter().zip(0..).all(|(word, ahead)| self.at(ahead).is_word(word))
    }

    pub fn take_words(&mut self, words: &[&str]) -> bool {
        let found = self.at_words(words);
        self.skip(if found { words.len() } else { 0 });
        found
    }

    /// From `start` to the end of the last token that was read.
    pub fn span_from(&self, start: usize) -> Range<usize> {
        start..self.previous().end().max(start)
    }

    pub fn take(&mut self, keyword: Keyword) -> bool {
        let found = self.peek().is(keyword);
        self.skip(found.into());
        found
    }

    pub fn behind(&self) -> &[Token<'a>] {
        &self.tokens[self.body_start.min(self.place)..self.place]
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

    /// Whether the rule has said when it is judged: by `NEVER`, or by `AFTER` or `EXPECT` anywhere.
    pub fn has_trigger(&self) -> bool {
        self.is_standing
            || self.tokens.iter().any(|token| token.is(Keyword::After) || token.is(Keyword::Expect))
    }

    /// The tokens from here up to the next keyword or bracket.
    pub fn phrase(&self) -> &[Token<'a>] {
        let inside = |token: &&Token<'_>| {
            !matches!(token.kind, Kind::Keyword(_) | Kind::Open | Kind::Close | Kind::End)
                && !["WHILE", "FOR", "NOW", "THIS"].iter().any(|word| token.is_word(word))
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
