//! Small pieces of HTML. Each escapes the text that it is given.

use std::fmt::{self, Display, Formatter};

use askama::filters::{Html, HtmlSafe, escape};

use crate::language;
use crate::model::text;

fn escaped(text: impl Display) -> impl Display {
    let Ok(safe) = escape(text, Html);
    safe.0
}

/// One of the symbols in `templates/parts/icons.html`.
pub struct Icon<S>(pub S);

impl<S: Display> Display for Icon<S> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = escaped(&self.0);
        write!(f, r##"<svg class="icon" aria-hidden="true"><use href="#i-{name}"/></svg>"##)
    }
}

impl<S: Display> HtmlSafe for Icon<S> {}

/// One of Sentinel's own messages, whose `backticks` become code.
pub struct Prose<S>(pub S);

impl<S: AsRef<str>> Display for Prose<S> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut rest = self.0.as_ref();
        while let Some((before, after)) = rest.split_once('`')
            && let Some((code, after)) = after.split_once('`')
        {
            write!(f, "{}<code>{}</code>", escaped(before), escaped(code))?;
            rest = after;
        }
        escaped(rest).fmt(f)
    }
}

impl<S: AsRef<str>> HtmlSafe for Prose<S> {}

/// A rule, with its keywords picked out.
pub struct RuleText<S>(pub S);

/// The editor completes these. Those that may also be names count only in capitals.
pub const KEYWORDS: &str = "AFTER EXPECT WITHIN TODAY SINCE AND OR NOT DURING ON KEPT \
    NEVER FOR EACH WHILE NOW OF UNTIL THIS WEEK MONTH DAYS TOTAL AVERAGE CHANGE IN";

impl<S: AsRef<str>> Display for RuleText<S> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let separates = |c: char| c.is_whitespace() || c == '(' || c == ')';
        let mut quoted = false;
        for piece in self.0.as_ref().split_inclusive(separates) {
            let (word, separator) = piece.split_at(piece.trim_end_matches(separates).len());
            let is_keyword =
                language::is_keyword(word) || KEYWORDS.split(' ').any(|keyword| keyword == word);
            if !quoted && is_keyword {
                write!(f, "<b>{word}</b>{separator}")?;
            } else {
                escaped(piece).fmt(f)?;
            }
            quoted ^= word.matches(['"', '“', '”']).count() % 2 == 1;
        }
        Ok(())
    }
}

impl<S: AsRef<str>> HtmlSafe for RuleText<S> {}

/// How something stands. It is written as the name of its CSS class and of its icon.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tone {
    Bad,
    Warn,
    Busy,
    Good,
    Idle,
}

impl Tone {
    pub fn unless(self, good: bool) -> Self {
        if good { Self::Good } else { self }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Bad => "bad",
            Self::Warn => "warn",
            Self::Busy => "busy",
            Self::Good => "good",
            Self::Idle => "idle",
        }
    }
}

impl Display for Tone {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A tone with the word and the icon that say the same without colour.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct State {
    pub tone: Tone,
    pub word: &'static str,
    icon: &'static str,
}

impl State {
    pub fn new(tone: Tone, word: &'static str) -> Self {
        Self { tone, word, icon: tone.name() }
    }

    pub fn paused(word: &'static str) -> Self {
        Self { tone: Tone::Idle, word, icon: "pause" }
    }

    pub fn of_verdict(kept: bool) -> Self {
        Self::new(Tone::Bad.unless(kept), if kept { "Kept" } else { "Violated" })
    }

    /// The icon in a circle, with the word for those who cannot see it.
    pub fn seal(&self) -> impl HtmlSafe + use<> {
        let Self { tone, word, icon } = *self;
        let icon = Icon(icon);
        Markup(format!(r#"<span class="seal {tone}" role="img" aria-label="{word}">{icon}</span>"#))
    }

    pub fn badge(&self) -> impl HtmlSafe + use<> {
        Markup(format!(r#"<span class="badge {}">{}</span>"#, self.tone, self.word))
    }
}

/// HTML made only from this program's own words.
pub(super) struct Markup(pub(super) String);

impl Display for Markup {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl HtmlSafe for Markup {}

/// "1,204".
pub fn grouped(number: impl Display) -> String {
    let mut digits = number.to_string();
    for place in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(place, ',');
    }
    digits
}

/// "1 event", "1,204 events".
pub fn counted(number: impl Display, noun: &str) -> String {
    text::counted(grouped(number), noun)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prose_makes_code_of_paired_backticks_only() {
        let shown = Prose("`<a>` is <b> `odd").to_string();
        assert_eq!(shown, "<code>&#60;a&#62;</code> is &#60;b&#62; `odd");
    }

    #[test]
    fn a_keyword_in_quotes_is_a_name() {
        let shown = RuleText("a after (NOT “this or <that>”)").to_string();
        assert_eq!(shown, "a <b>after</b> (<b>NOT</b> “this or &#60;that&#62;”)");
    }

    #[test]
    fn numbers_are_grouped_in_threes() {
        let shown = [1, 999, 1_000, 123_456, 1_234_567].map(|n| counted(n, "day"));
        assert_eq!(shown, ["1 day", "999 days", "1,000 days", "123,456 days", "1,234,567 days"]);
    }
}
