//! Explains a token that is out of place, and guesses at what was meant.

use std::ops::Range;

use super::cursor::{Parser, shown};
use super::junctions::with_brackets;
use super::times;
use crate::language::error::ParseError;
use crate::language::lexer::{Keyword, Kind, Token, is_digits};
use crate::language::print::quoted;
use crate::model::text;

/// What people write in place of what follows a name.
const INFIX_SYNONYMS: [(&[&str], &str); 12] = [
    (&["&", "&&", "+", ",", "but", "plus"], "AND"),
    (&["|", "||"], "OR"),
    (&["in", "last"], "WITHIN"),
    (&["whilst", "when"], "WHILE"),
    (&["needs", "requires", "if"], "AFTER"),
    (&["then"], "EXPECT"),
    (&["without", "unless"], "AND NOT"),
    (&["above", "over"], ">"),
    (&["below", "under"], "<"),
    (&["≥"], ">="),
    (&["≤"], "<="),
    (&["≠"], "!="),
];
/// What people write in place of what opens an operand.
const PREFIX_SYNONYMS: [(&[&str], &str); 6] = [
    (&["sum"], "TOTAL"),
    (&["avg", "mean"], "AVERAGE"),
    (&["change", "delta"], "CHANGE IN"),
    (&["no", "without"], "NOT"),
    (&["between", "from"], "DURING"),
    (&["keep"], "KEPT"),
];
const INFIX_KEYWORDS: [&str; 10] =
    ["AFTER", "EXPECT", "WITHIN", "TODAY", "SINCE", "AND", "OR", "WHILE", "UNTIL", "FOR"];
const PREFIX_KEYWORDS: [&str; 6] = ["NOT", "DURING", "KEPT", "NEVER", "TOTAL", "AVERAGE"];
const APOSTROPHES: [char; 4] = ['\'', '‘', '’', '`'];

fn keyword_meant(
    word: &str,
    synonyms: &[(&[&str], &'static str)],
    keywords: &[&'static str],
) -> Option<&'static str> {
    let word = word.to_lowercase();
    let synonym = synonyms.iter().find(|(words, _)| words.contains(&word.as_str()));
    // Short keywords are one letter away from many words, as "pot" is from NOT.
    let alike = |keyword: &&str| {
        keyword.len() > 4 || word.chars().all(|c| keyword.contains(c.to_ascii_uppercase()))
    };
    synonym
        .map(|(_, keyword)| *keyword)
        .or_else(|| text::closest(&word, keywords.iter().copied().filter(alike)))
        .filter(|_| word.len() > 1 || synonym.is_some())
}

/// The number in `2`, `2x`, `x2` or `twice`.
fn times_meant(word: &str) -> Option<&str> {
    let number = word.trim_matches(['x', 'X']);
    word.eq_ignore_ascii_case("twice").then_some("2").or(is_digits(number).then_some(number))
}

fn is_times_sign(token: Token<'_>) -> bool {
    ["x", "×", "*", "times"].iter().any(|sign| token.text.eq_ignore_ascii_case(sign))
}

impl Parser<'_> {
    /// The next token follows something complete, and cannot.
    pub fn unexpected(&self, expected: &str) -> ParseError {
        self.misplaced_keyword()
            .or_else(|| self.prose())
            .or_else(|| self.misspelt_keyword(expected))
            .or_else(|| self.missing_within())
            .or_else(|| self.misplaced_count())
            .or_else(|| self.stray_character())
            .or_else(|| self.spaced_name(expected))
            .unwrap_or_else(|| self.missing_junction(expected))
    }

    fn misplaced_keyword(&self) -> Option<ParseError> {
        let next = self.peek();
        let is_divider = |token: &Token<'_>| token.is(Keyword::After) || token.is(Keyword::Expect);
        Some(match next.kind {
            _ if is_divider(&next) && self.is_standing => {
                let message = format!(
                    "A rule has NEVER or {0}, not both. To forbid something after an event, use a window such as SINCE, or write `a AFTER NOT b`.",
                    next.text.to_uppercase()
                );
                ParseError::new(next.span(), message)
            }
            _ if self.previous().is_word("NEVER") => self.refuse(
                self.previous().span(),
                "NEVER goes at the start of a rule. Inside one, write NOT.",
                "NOT",
            ),
            _ if self.at_words(&["FOR", "EACH"]) => {
                let (body, scope) = self.text.split_at(next.start);
                let fix =
                    format!("{}, {}", scope.trim_end(), body.trim_end().trim_end_matches(','));
                ParseError::new(
                    next.start..self.at(1).end(),
                    "FOR EACH goes at the start of the rule.",
                )
                .offering([fix])
            }
            _ if ["FOR", "NOW", "UNTIL"].iter().any(|word| next.is_word(word)) => {
                let message = format!(
                    "{} goes directly after a state such as `door:open`, which takes no count and no window.",
                    next.text.to_uppercase()
                );
                let fix = (self.in_goal && next.is_word("FOR")).then(|| {
                    format!(
                        "NEVER {} {}",
                        self.behind().first().map_or("", |first| first.text),
                        &self.text[next.start..]
                    )
                });
                ParseError::new(next.span(), message).offering(fix)
            }
            _ if self.level > 0 && next.is_word("WHILE") => self.refuse(
                next.span(),
                "WHILE goes at the end of the rule, outside all brackets. Inside them, use AND.",
                "AND",
            ),
            Kind::Close => self.refuse(next.span(), "This `)` has no `(` before it.", ""),
            _ if is_divider(&next) && self.behind().iter().any(is_divider) => {
                let message = "A rule has one AFTER or EXPECT. Join further terms with AND or OR.";
                self.refuse(next.span(), message, "AND")
            }
            _ if is_divider(&next) => {
                let message = format!(
                    "Only one name, prefix or tag may stand before {}. For several triggers, use a prefix such as `door:*`, a tag, or a contract for each.",
                    next.text.to_uppercase()
                );
                let span = self.span_of(self.behind());
                let fix = match self.behind() {
                    [open, inside @ .., close] if open.text == "(" && close.text == ")" => {
                        Some(self.replacing(span.clone(), self.text_of(inside)))
                    }
                    _ => None,
                };
                ParseError::new(span, message).offering(fix)
            }
            Kind::Keyword(Keyword::Within | Keyword::Today | Keyword::Since) => ParseError::new(
                next.span(),
                "A window goes after an event's name or a closing bracket, and each takes only one.",
            ),
            _ => return None,
        })
    }

    fn misspelt_keyword(&self, expected: &str) -> Option<ParseError> {
        let (previous, next) = (self.previous(), self.peek());
        let opener = keyword_meant(previous.text, &PREFIX_SYNONYMS, &PREFIX_KEYWORDS);
        if let Some(keyword) =
            opener.filter(|keyword| previous.kind == Kind::Word && !previous.is_word(keyword))
        {
            let message = format!("{} is not a keyword. Write `{keyword}`.", shown(previous.text));
            return Some(self.refuse(previous.span(), message, keyword));
        }
        if next.kind == Kind::Stray && previous.touches(next) && next.touches(self.at(1)) {
            return None;
        }
        if next.text.eq_ignore_ascii_case("only") {
            return Some(self.expected(expected).offering([self.replacing(next.span(), "")]));
        }
        let keyword = match keyword_meant(next.text, &INFIX_SYNONYMS, &INFIX_KEYWORDS)? {
            _ if !matches!(next.kind, Kind::Word | Kind::Stray) => return None,
            keyword if next.is_word(keyword) => return None,
            "AND NOT" if !self.has_trigger() => "AFTER NOT",
            keyword => keyword,
        };
        // Apart from TODAY, a keyword has something after it.
        if keyword != "TODAY" && self.at_lone_word() {
            return None;
        }
        let message = format!("{} is not a keyword. Write `{keyword}`.", shown(next.text));
        Some(self.refuse(next.span(), message, keyword))
    }

    fn missing_within(&self) -> Option<ParseError> {
        let written = self.text_of(self.phrase());
        times::duration(written)?;
        let follows_a_state =
            self.bare_states.last().is_some_and(|state| state.end == self.previous().end());
        let keyword = if follows_a_state { "FOR" } else { "WITHIN" };
        let message = format!("Expected {keyword} before the duration {}.", shown(written));
        Some(self.refuse(self.span_of(self.phrase()), message, &format!("{keyword} {written}")))
    }

    /// `2 exercise`, `2 x exercise`, `x2 exercise`, `exercise x2` and `exercise 2 times`.
    fn misplaced_count(&self) -> Option<ParseError> {
        let (previous, next, after) = (self.previous(), self.peek(), self.at(1));
        let message = "A count is digits and an x before the name, as in `2x exercise`.";
        if previous.kind != Kind::Word {
            return None;
        }
        if let Some(number) = times_meant(previous.text) {
            let end = if is_times_sign(next) { next.end() } else { previous.end() };
            let counts_a_name = is_times_sign(next) || matches!(next.kind, Kind::Word | Kind::Hash);
            return (counts_a_name && self.at(-2).kind != Kind::Count)
                .then(|| self.refuse(previous.start..end, message, &format!("{number}x")));
        }
        let (number, end) = match times_meant(next.text) {
            Some(number) if is_times_sign(after) => (number, after.end()),
            Some(number) if !is_digits(next.text) && self.at_lone_word() => (number, next.end()),
            None if is_times_sign(next) && is_digits(after.text) => (after.text, after.end()),
            _ => return None,
        };
        let start = self.unbroken_run().start.min(previous.start);
        let start = if self.at(-2).kind == Kind::Hash { self.at(-2).start } else { start };
        let counted = format!("{number}x {}", &self.text[start..previous.end()]);
        Some(
            ParseError::new(next.start..end, message)
                .offering([self.replacing(start..end, &counted)]),
        )
    }

    /// The next token with all that touches it, short of brackets and comparisons.
    fn unbroken_run(&self) -> Range<usize> {
        let inside = |token: Token<'_>| {
            token.is_bare() || matches!(token.kind, Kind::Stray | Kind::Star | Kind::Hash)
        };
        let (mut first, mut last) = (0, 0);
        while inside(self.at(first - 1)) && self.at(first - 1).touches(self.at(first)) {
            first -= 1;
        }
        while inside(self.at(last + 1)) && self.at(last).touches(self.at(last + 1)) {
            last += 1;
        }
        self.at(first).start..self.at(last).end()
    }

    fn stray_character(&self) -> Option<ParseError> {
        let next = self.peek();
        if next.kind == Kind::Star
            || (self.previous().kind == Kind::Star && self.previous().touches(next))
        {
            let star = if next.kind == Kind::Star { next } else { self.previous() };
            let message =
                "A `*` goes directly after the start of a name and ends it, as in `gaming:*`.";
            return Some(ParseError::new(star.span(), message));
        }
        let run = self.unbroken_run();
        if next.kind != Kind::Stray && !(next.kind == Kind::Hash && run.start < next.start) {
            return None;
        }
        if next.text.starts_with(['[', ']', '{', '}']) {
            let round = self.text.replace(['[', '{'], "(").replace([']', '}'], ")");
            let message = "A rule uses round brackets only.";
            return Some(ParseError::new(next.span(), message).offering([round]));
        }
        if next.text.starts_with([';', ',', '!', '?']) && self.at(1).kind == Kind::End {
            return Some(self.refuse(next.span(), "A rule ends with no punctuation.", ""));
        }
        let message = format!(
            "{} cannot be part of a bare name. Put the name in double quotes.",
            shown(next.text)
        );
        let fix = self.replacing(run.clone(), &quoted(&self.text[run]));
        Some(ParseError::new(next.span(), message).offering([fix]))
    }

    /// `front door`, and `light on`, whose second word is a keyword.
    fn spaced_name(&self, expected: &str) -> Option<ParseError> {
        let (previous, next) = (self.previous(), self.peek());
        let follows_a_value = self.behind().iter().rev().find(|token| token.kind != Kind::Word);
        let in_value = follows_a_value.is_some_and(|token| {
            use Keyword::{During, On, Within};
            matches!(
                token.kind,
                Kind::Keyword(Within | During | On) | Kind::Operator(_) | Kind::Stray
            )
        });
        let continues = next.kind == Kind::Word || (next.is_bare() && self.at_lone_word());
        if previous.kind != Kind::Word || in_value || !continues || self.at_clock_term().is_some() {
            return None;
        }
        let is_word = |token: &&Token<'_>| {
            token.kind == Kind::Word
                && times::duration(token.text).is_none()
                && text::closest(token.text, ["AFTER", "EXPECT", "WITHIN"]).is_none()
        };
        let more = self.ahead().iter().skip(1).take_while(is_word).last();
        let span = previous.start..more.unwrap_or(&next).end();
        let message = format!(
            "Expected {expected}, but found {}. A name with spaces goes in double quotes.",
            shown(next.text)
        );
        let mut fixes = vec![self.replacing(span.clone(), &quoted(&self.text[span.clone()]))];
        if more.is_none() && next.kind == Kind::Word {
            let first_name = self.behind().len() == 1;
            match (first_name, self.has_trigger()) {
                (true, true) => {}
                (true, false) => fixes.insert(0, self.inserting(next.start, "AFTER")),
                (false, _) => fixes.push(self.inserting(next.start, "AND")),
            }
        }
        Some(ParseError::new(span, message).offering(fixes))
    }

    /// The keyword that the clock range or days ahead are missing.
    fn at_clock_term(&self) -> Option<&'static str> {
        let written = self.text_of(self.phrase());
        let days = times::days(written).filter(|_| written.contains(['-', ',']));
        times::time_range(written).map(|_| "DURING").or(days.map(|_| "ON"))
    }

    fn missing_junction(&self, expected: &str) -> ParseError {
        let next = self.peek();
        if next.kind == Kind::Unclosed {
            return self.refuse(
                next.span(),
                "This quote is never closed.",
                next.text.trim_matches('"'),
            );
        }
        let keyword = self.at_clock_term().unwrap_or_default();
        let lone_name = self.behind().len() == 1 && !self.has_trigger();
        let junctions: &[&str] = if lone_name { &["AFTER", "AND"] } else { &["AND", "OR"] };
        let fixes = junctions
            .iter()
            .map(|junction| self.inserting(next.start, &format!("{junction} {keyword}")));
        self.expected(expected).offering(fixes)
    }

    /// The next token stands where a name must, and is none.
    pub fn no_name(&self) -> ParseError {
        let (previous, next) = (self.previous(), self.peek());
        let after_junction = previous.is(Keyword::And) || previous.is(Keyword::Or);
        let expected = self.expected("an event's name");
        match next.kind {
            Kind::Unclosed => self.unclosed_quote(),
            Kind::Keyword(_) if next.kind == previous.kind => {
                expected.offering([self.replacing(next.span(), "")])
            }
            Kind::Keyword(_) | Kind::Count if self.at_lone_word() => {
                let (word, kind) =
                    (shown(next.text), if next.kind == Kind::Count { "count" } else { "keyword" });
                let message = format!(
                    "Expected an event's name, but {word} is a {kind}. Add what is missing, or put it in double quotes if it is the name."
                );
                self.refuse(next.span(), message, &quoted(next.text))
            }
            Kind::Keyword(Keyword::Not) if previous.kind == Kind::Count && !self.in_goal => {
                let swapped = format!("{} {}", next.text, previous.text);
                self.refuse(previous.start..next.end(), "NOT goes before the count.", &swapped)
            }
            Kind::Keyword(Keyword::Not | Keyword::During | Keyword::On | Keyword::Kept)
                if self.in_goal =>
            {
                let message = format!(
                    "EXPECT waits for events, so it cannot take {}. Use a rule with AFTER for that.",
                    next.text.to_uppercase()
                );
                ParseError::new(next.span(), message)
            }
            Kind::Keyword(Keyword::After) if previous.kind == Kind::End => {
                expected.offering([self.replacing(next.span(), "")])
            }
            Kind::End | Kind::Close if after_junction => {
                expected.offering([self.replacing(previous.span(), "")])
            }
            Kind::Stray if next.text == "!" => {
                self.refuse(next.span(), "Write NOT for `!`.", "NOT")
            }
            Kind::Stray if next.text.starts_with(APOSTROPHES) => {
                let message = "A name goes in double quotes, not single ones.";
                ParseError::new(next.span(), message)
                    .offering([self.text.replace(APOSTROPHES, "\"")])
            }
            _ => self.stray_character().unwrap_or(expected),
        }
    }

    /// The name most likely ends before the first keyword in capitals, or the last brackets.
    fn unclosed_quote(&self) -> ParseError {
        let quote = self.peek();
        let keyword =
            INFIX_KEYWORDS.iter().filter_map(|word| quote.text.find(&format!(" {word}"))).min();
        let name = quote.text[..keyword.unwrap_or(quote.text.len())].trim_end_matches([')', ' ']);
        let fix = self.replacing(quote.start..quote.start + name.len(), &format!("{name}\""));
        ParseError::new(quote.span(), "This quote is never closed.").offering([fix])
    }

    pub fn unclosed_bracket(&self, open: Token<'_>) -> ParseError {
        let fix = self.inserting(self.peek().start, ")");
        ParseError::new(open.span(), "This `(` is never closed.").offering([fix])
    }

    /// `a EXPECT (b WITHIN 5m)`.
    pub fn window_in_goal(&self, open: Token<'_>) -> ParseError {
        let within = self.peek();
        let rest = &self.text[within.start..];
        if !rest.contains(')') {
            return self.unclosed_bracket(open);
        }
        let message = "An EXPECT rule has one WITHIN, at its end and outside the brackets.";
        let moved = format!(") {}", rest.trim_end().trim_end_matches(')'));
        let fix = (!moved[1..].contains(')'))
            .then(|| self.replacing(within.start..self.text.len(), &moved));
        ParseError::new(within.span(), message).offering(fix)
    }

    /// `a EXPECT b AND c WITHIN 5m`.
    pub fn goals_without_brackets(&self, start: usize) -> ParseError {
        let goals = self.ahead().iter().take_while(|token| !token.is(Keyword::Within));
        let end = goals.last().unwrap_or(&self.peek()).end();
        let message = "Several goals go in brackets, before the one WITHIN that they share.";
        ParseError::new(self.peek().span(), message)
            .offering([with_brackets(self.text, std::iter::once(start..end))])
    }

    pub fn no_deadline(&self) -> ParseError {
        let what = "WITHIN and how long to wait, such as `WITHIN 5m`";
        match self.peek().kind {
            Kind::End => {
                self.expected(what).offering([self.inserting(self.peek().start, "WITHIN 5m")])
            }
            Kind::Keyword(Keyword::Today | Keyword::Since) => self.expected(what),
            _ => self.unexpected("WITHIN"),
        }
    }
}
