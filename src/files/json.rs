//! Finds the objects in JSON Lines, an array, or any run of objects and arrays.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;

use super::decode::{Text, at_line};
use crate::model::{Invalid, text};

/// One object's members in the order written, with their values not yet parsed.
pub struct Object<'a>(pub Vec<(Key<'a>, &'a RawValue)>);

#[derive(Deserialize)]
pub struct Key<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// Whether the text is JSON, as against a table whose first cell happens to have a bracket.
pub fn is_json(text: &mut Text<'_>) -> Result<bool, Invalid> {
    skip_filler(text)?;
    let mut marks = text.unread().chars().filter(|c| !c.is_whitespace());
    Ok(matches!(
        (marks.next(), marks.next()),
        (Some('{'), _) | (Some('['), None | Some('{' | ']' | '[' | '"' | '/'))
    ))
}

/// Passes over blank lines, comments and the fence around text that was copied from a page.
fn skip_filler(text: &mut Text<'_>) -> Result<(), Invalid> {
    loop {
        let rest = text.unread().trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
        if rest.len() < "```".len() && !text.is_last() {
            text.consume(text.unread().len() - rest.len());
            text.read_more()?;
            continue;
        }
        let blank = text.unread().len() - rest.len();
        if rest.starts_with("//") || rest.starts_with("```") {
            text.consume(blank);
            let length = text.line_length()?;
            text.consume(length);
        } else {
            text.consume(blank);
            return Ok(());
        }
    }
}

/// An object, or why it is none.
type Found<'a> = Result<Object<'a>, Invalid>;

/// Gives each object with the line on which it starts.
pub fn read_objects<E: From<Invalid>>(
    text: &mut Text<'_>,
    visit: &mut impl FnMut(u64, Found<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let mut array_opened_on = None;
    loop {
        skip_filler(text)?;
        match (text.unread().as_bytes().first(), array_opened_on) {
            (None, None) => return Ok(()),
            (None, Some(line)) => {
                let message = "The `[` here is never closed, so the file may have been cut short.";
                return Err(at_line(line, Invalid::new(message)).into());
            }
            (Some(b'['), None) => array_opened_on = Some(text.line()),
            (Some(b']'), Some(_)) => array_opened_on = None,
            (Some(b','), _) => {}
            (Some(_), _) => {
                read_object(text, array_opened_on.is_some(), visit)?;
                continue;
            }
        }
        text.consume(1);
    }
}

fn read_object<E: From<Invalid>>(
    text: &mut Text<'_>,
    in_array: bool,
    visit: &mut impl FnMut(u64, Found<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let error = loop {
        let mut stream = serde_json::Deserializer::from_str(text.unread()).into_iter();
        match stream.next() {
            Some(Ok(object)) => {
                let length = stream.byte_offset();
                visit(text.line(), Ok(object))?;
                text.consume(length);
                return Ok(());
            }
            Some(Err(error)) if text.is_last() || !ran_out(&error, text.unread()) => break error,
            _ => text.read_more()?,
        };
    };
    let first_line = text.unread().split(['\n', '\r']).next().unwrap_or_default().trim();
    let reason = error.to_string();
    let reason = reason.rsplit_once(" at line ").map_or(&*reason, |(reason, _)| reason);
    let refusal = Invalid::new(if error.is_data() {
        format!("Expected a JSON object, but found `{}`.", text::shorten(first_line, 60))
    } else if error.is_eof() {
        "This JSON object is never closed, so the file may have been cut short.".to_owned()
    } else {
        format!("This is not valid JSON: {reason}, near `{}`.", near(&error, text.unread()))
    });
    // Only in JSON Lines is it clear where the next object starts.
    if in_array || first_line == "{" {
        let lines_in = if error.is_eof() { 0 } else { error.line().saturating_sub(1) };
        return Err(at_line(text.line() + lines_in as u64, refusal).into());
    }
    visit(text.line(), Err(refusal))?;
    let length = text.line_length()?;
    text.consume(length);
    Ok(())
}

/// The text on either side of a syntax error.
fn near<'a>(error: &serde_json::Error, window: &'a str) -> &'a str {
    let line = window.split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
    let (start, end) = (error.column().saturating_sub(20), error.column() + 10);
    line[line.floor_char_boundary(start)..line.floor_char_boundary(end)].trim()
}

/// A number that the window cuts after its sign or point is reported as a syntax error.
fn ran_out(error: &serde_json::Error, window: &str) -> bool {
    let last_line = window.rsplit('\n').next().unwrap_or_default();
    error.is_eof()
        || error.column() >= last_line.len() && error.line() == window.split('\n').count()
}

/// A value as a table's cell would hold it.
pub fn cell(value: &RawValue) -> Cow<'_, str> {
    let written = value.get();
    match written.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(plain) if !plain.as_bytes().contains(&b'\\') => Cow::Borrowed(plain),
        // Half of a surrogate pair is no text, and stays as it was written.
        Some(escaped) => serde_json::from_str(written).map_or(Cow::Borrowed(escaped), Cow::Owned),
        None if written == "null" => Cow::Borrowed(""),
        None => Cow::Borrowed(written),
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Members;
        impl<'de> de::Visitor<'de> for Members {
            type Value = Object<'de>;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }
            fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Object<'de>, A::Error> {
                let mut members = Vec::with_capacity(8);
                while let Some(member) = map.next_entry()? {
                    members.push(member);
                }
                Ok(Object(members))
            }
        }
        deserializer.deserialize_map(Members)
    }
}
