//! Tidying and bounding users' text.

use std::borrow::Cow;

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::Invalid;

/// Trims `text` and brings it to NFC, so that names that look alike compare alike.
pub fn normalise(text: &str) -> Cow<'_, str> {
    let text = text.trim();
    if text.is_ascii() || is_nfc_quick(text.chars()) == IsNormalized::Yes {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(text.nfc().collect())
    }
}

/// Normalised text, or nothing when it is blank.
pub fn optional(text: Option<&str>) -> Option<String> {
    text.map(normalise).filter(|text| !text.is_empty()).map(Cow::into_owned)
}

/// Cuts `text` to at most `bytes` on a character boundary, marking the cut with an ellipsis.
pub fn shorten(text: &str, bytes: usize) -> Cow<'_, str> {
    if text.len() <= bytes {
        return Cow::Borrowed(text);
    }
    let end = text.floor_char_boundary(bytes.saturating_sub('…'.len_utf8()));
    Cow::Owned(format!("{}…", &text[..end]))
}

/// Normalises a required one-line name of at most `most` characters.
pub fn name<'a>(field: &str, text: &'a str, most: usize) -> Result<Cow<'a, str>, Invalid> {
    let text = normalise(text);
    if text.is_empty() {
        return Err(Invalid::field(field, format!("`{field}` is required and cannot be blank.")));
    }
    at_most(field, &text, most)?;
    if text.chars().any(char::is_control) {
        let cure = "Remove the line break or other control character";
        return Err(Invalid::field(field, format!("`{field}` must be one line of text. {cure}.")));
    }
    Ok(text)
}

/// Refuses text of more than `most` characters.
pub fn at_most(field: &str, text: &str, most: usize) -> Result<(), Invalid> {
    if text.len() > most && text.chars().count() > most {
        let length = text.chars().count();
        let message = format!("`{field}` has {length} characters. Shorten it to {most} or fewer.");
        return Err(Invalid::field(field, message));
    }
    Ok(())
}

/// "a, b or c".
pub fn list(items: impl Iterator<Item: Into<String>>, last_joint: &str) -> String {
    let mut items: Vec<String> = items.map(Into::into).collect();
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { [items.join(", "), last].join(last_joint) }
}

/// "1 event" or "2 events".
pub fn counted(count: impl std::fmt::Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// The candidate that `word` is most likely a slip for.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let length = word.chars().count();
    let allowed = (length / 3).clamp(1, 3);
    candidates
        .into_iter()
        .filter(|candidate| candidate.chars().count().abs_diff(length) <= allowed)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn composes_accents_and_trims() {
        assert_eq!(normalise("\u{a0} ku\u{308}che\n"), "küche");
    }

    #[test]
    fn shortens_on_a_character_boundary() {
        assert_eq!(shorten("äöüäöü", 8), "äö…");
        assert_eq!(shorten("äöü", 6), "äöü");
    }

    #[test]
    fn a_name_is_one_bounded_line() {
        assert_eq!(name("name", " äöü ", 3).unwrap(), "äöü");
        for bad in [" ", "abcd", "a\nb"] {
            assert_eq!(name("name", bad, 3).unwrap_err().field.as_deref(), Some("name"));
        }
    }

    #[test]
    fn finds_the_likely_word() {
        assert_eq!(closest("excercise", ["gaming", "exercise"]), Some("exercise"));
        assert_eq!(closest("door", ["gaming", "exercise"]), None);
    }
}
