//! Splits a rule into tokens. It never fails: what makes no sense is left for the parser to explain.

use std::ops::Range;

use unicode_normalization::char::is_combining_mark;

use crate::model::Operator;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Keyword {
    After,
    Expect,
    Within,
    Today,
    Since,
    And,
    Or,
    Not,
    During,
    On,
    Kept,
}

const KEYWORDS: [(&str, Keyword); 11] = [
    ("AFTER", Keyword::After),
    ("EXPECT", Keyword::Expect),
    ("WITHIN", Keyword::Within),
    ("TODAY", Keyword::Today),
    ("SINCE", Keyword::Since),
    ("AND", Keyword::And),
    ("OR", Keyword::Or),
    ("NOT", Keyword::Not),
    ("DURING", Keyword::During),
    ("ON", Keyword::On),
    ("KEPT", Keyword::Kept),
];

/// Longer symbols come first.
const OPERATORS: [Operator; 6] = [
    Operator::AtLeast,
    Operator::AtMost,
    Operator::NotEqual,
    Operator::Above,
    Operator::Below,
    Operator::Equal,
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A name, or a piece of a number, duration, clock range or list of days.
    Word,
    Keyword(Keyword),
    /// `2x`.
    Count,
    Quoted,
    /// A quote that runs to the end of the rule.
    Unclosed,
    Hash,
    Star,
    Open,
    Close,
    Operator(Operator),
    /// A character with no meaning of its own, or a run of the same one.
    Stray,
    End,
}

#[derive(Debug, Clone, Copy)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub start: usize,
}

impl Token<'_> {
    pub fn end(self) -> usize {
        self.start + self.text.len()
    }

    pub fn span(self) -> Range<usize> {
        self.start..self.end()
    }

    pub fn is(self, keyword: Keyword) -> bool {
        self.kind == Kind::Keyword(keyword)
    }

    pub fn is_word(self, word: &str) -> bool {
        self.kind == Kind::Word && self.text.eq_ignore_ascii_case(word)
    }

    /// Made of a name's characters, even where it spells a keyword or a count.
    pub fn is_bare(self) -> bool {
        matches!(self.kind, Kind::Word | Kind::Keyword(_) | Kind::Count)
    }

    pub fn touches(self, next: Token<'_>) -> bool {
        self.end() == next.start
    }

    /// The text without its quotes and escapes.
    pub fn content(self) -> String {
        if self.kind != Kind::Quoted {
            return self.text.to_owned();
        }
        let mut inside = self.text.chars();
        inside.next();
        inside.next_back();
        let mut inside = inside.peekable();
        let mut content = String::new();
        while let Some(c) = inside.next() {
            content.push(inside.next_if(|next| c == '\\' && needs_escape(*next)).unwrap_or(c));
        }
        content
    }
}

/// The last token is always [`Kind::End`], placed directly after the one before it.
pub fn tokens(text: &str) -> Vec<Token<'_>> {
    let mut tokens: Vec<Token<'_>> = Vec::new();
    let mut rest = text.trim_start_matches(is_space);
    while let Some(first) = rest.chars().next() {
        let (kind, length) = next_token(rest, first);
        tokens.push(Token { kind, text: &rest[..length], start: text.len() - rest.len() });
        rest = rest[length..].trim_start_matches(is_space);
    }
    let start = tokens.last().map_or(0, |last| last.end());
    tokens.push(Token { kind: Kind::End, text: "", start });
    tokens
}

fn next_token(rest: &str, first: char) -> (Kind, usize) {
    if is_name_char(first) {
        let length = rest.find(|c| !is_name_char(c)).unwrap_or(rest.len());
        return (word_kind(&rest[..length]), length);
    }
    if is_quote(first) {
        return quoted_token(rest);
    }
    if let Some(operator) = OPERATORS.into_iter().find(|one| rest.starts_with(one.symbol())) {
        return (Kind::Operator(operator), operator.symbol().len());
    }
    match first {
        '(' => (Kind::Open, 1),
        ')' => (Kind::Close, 1),
        '#' => (Kind::Hash, 1),
        '*' => (Kind::Star, 1),
        _ => (Kind::Stray, rest.find(|c| c != first).unwrap_or(rest.len())),
    }
}

fn quoted_token(rest: &str) -> (Kind, usize) {
    let mut inside = rest.char_indices().skip(1).peekable();
    while let Some((at, c)) = inside.next() {
        if is_quote(c) {
            return (Kind::Quoted, at + c.len_utf8());
        }
        inside.next_if(|(_, next)| c == '\\' && needs_escape(*next));
    }
    (Kind::Unclosed, rest.trim_end().len())
}

pub fn word_kind(word: &str) -> Kind {
    if word.strip_suffix(['x', 'X']).is_some_and(is_digits) {
        return Kind::Count;
    }
    KEYWORDS
        .iter()
        .find(|(spelling, _)| spelling.eq_ignore_ascii_case(word))
        .map_or(Kind::Word, |(_, keyword)| Kind::Keyword(*keyword))
}

/// Whether the word is reserved, so that a name spelt like it needs quotes.
pub fn is_keyword(word: &str) -> bool {
    matches!(word_kind(word), Kind::Keyword(_))
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Many scripts cannot spell a word without combining marks and joiners.
pub fn is_name_char(c: char) -> bool {
    c.is_alphanumeric()
        || matches!(c, '_' | ':' | '-' | '.' | '/' | '\u{200C}' | '\u{200D}')
        || (!c.is_ascii() && is_combining_mark(c))
}

/// Zero-width spaces come along with pasted text.
fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200B}' | '\u{2060}' | '\u{FEFF}')
}

fn is_quote(c: char) -> bool {
    matches!(c, '"' | '“' | '”' | '„' | '‟')
}

pub fn needs_escape(c: char) -> bool {
    c == '\\' || is_quote(c)
}
