//! Logs of raw MQTT messages, as `mosquitto_sub -F '%I %t %p'`, `-F %j` and their like write them.

use std::collections::BTreeSet;

use super::decode::{Text, at_line};
use super::json::{self, Object};
use super::options::ReadOptions;
use super::read_lone_time;
use crate::model::{Event, Invalid, Time, TimeZone, text};

const MOST_NAMED_TOPICS: usize = 5;
/// Of a payload that runs over several lines.
const MOST_PAYLOAD_BYTES: usize = 1 << 20;
const CLOCK_CHARS: &str = "0123456789-:.+TZ";

#[derive(Debug, Clone, Default)]
pub struct LoggedMessage {
    pub at: Time,
    pub topic: String,
    pub payload: String,
    pub retained: bool,
}

/// Makes of logged messages what it would have made of them at the time.
pub trait MessageReader {
    fn wants(&self, topic: &str) -> bool;
    /// An event with no time of its own is left undated.
    fn read(
        &mut self,
        message: &LoggedMessage,
        zone: &TimeZone,
        into: &mut Vec<Event>,
    ) -> Result<(), Invalid>;
}

pub type MessageReaders = Vec<Box<dyn MessageReader>>;

/// Whether the text starts as a log of messages does.
pub fn is_log(text: &mut Text<'_>, is_json: bool) -> Result<bool, Invalid> {
    if is_json {
        let mut found = false;
        // Any refusal is left for the reader that is chosen to explain.
        let _ = json::read_objects(text, &mut |_, object| {
            let object = object?;
            found = ["tst", "topic"].iter().all(|key| member(&object, key).is_some());
            Err(Invalid::new("One object is enough."))
        });
        return Ok(found);
    }
    let length = text.line_length()?;
    let first = timed(&text.unread()[..length], &TimeZone::UTC);
    Ok(first.is_some_and(|(_, rest)| {
        rest.split(['{', ',', ';', '\t']).next().is_some_and(|topic| topic.contains('/'))
    }))
}

/// The time that starts a line, and the rest of it.
fn timed<'a>(line: &'a str, zone: &TimeZone) -> Option<(Time, &'a str)> {
    let (first, rest) = line.trim_start_matches('\u{feff}').split_once(' ')?;
    let is_whole = first.contains('T') || first.parse::<f64>().is_ok_and(|unix| unix > 1e9);
    let is_time = is_whole && first.chars().all(|c| CLOCK_CHARS.contains(c));
    Some((time_of(Some(first).filter(|_| is_time)?, zone).ok()?, rest))
}

fn time_of(written: &str, zone: &TimeZone) -> Result<Time, Invalid> {
    // Mosquitto 2.0 puts a Z before the offset of a local time.
    read_lone_time(&written.replace("Z+", "+").replace("Z-", "-"), &ReadOptions::default(), zone)
}

fn member<'a>(object: &Object<'a>, key: &str) -> Option<&'a str> {
    object.0.iter().find(|(own, _)| own.0 == key).map(|(_, value)| value.get())
}

fn from_object(object: &Object<'_>, zone: &TimeZone) -> Result<LoggedMessage, Invalid> {
    let text = |key| {
        let json = member(object, key).filter(|json| *json != "null")?;
        Some(serde_json::from_str(json).unwrap_or_else(|_| json.to_owned()))
    };
    let (Some(at), Some(topic)) = (text("tst"), text("topic")) else {
        return Err(Invalid::new("A message needs a `tst` and a `topic`."));
    };
    let retained = matches!(member(object, "retain"), Some("1" | "true"));
    Ok(LoggedMessage {
        at: time_of(&at, zone)?,
        topic,
        payload: text("payload").unwrap_or_default(),
        retained,
    })
}

/// Reads messages through `readers`, and counts those that none of them wants.
pub struct Replay<'a> {
    readers: MessageReaders,
    zone: &'a TimeZone,
    wanted: u64,
    unwanted: u64,
    unwanted_topics: BTreeSet<String>,
}

type Events = Result<Vec<Event>, Invalid>;

impl<'a> Replay<'a> {
    pub fn new(readers: MessageReaders, zone: &'a TimeZone) -> Self {
        Self { readers, zone, wanted: 0, unwanted: 0, unwanted_topics: BTreeSet::new() }
    }

    /// Gives each message's events with the line on which it starts, and then a note on the rest.
    pub fn read<E: From<Invalid>>(
        mut self,
        text: &mut Text<'_>,
        is_json: bool,
        visit: &mut impl FnMut(u64, Events) -> Result<(), E>,
    ) -> Result<Option<String>, E> {
        if is_json {
            json::read_objects(text, &mut |line, object| {
                let message = object.and_then(|object| from_object(&object, self.zone));
                visit(line, message.and_then(|message| self.events_of(&message)))
            })?;
        } else {
            self.read_lines(text, visit)?;
        }
        let topics = Vec::from_iter(self.unwanted_topics.iter().map(String::as_str)).join("`, `");
        if self.wanted == 0 {
            return Err(Invalid::new(format!(
                "This is a log of MQTT messages, and no sensor reads its topics, such as `{topics}`. Add the sensors first, or give them to `check` with --sensors FILE."
            ))
            .into());
        }
        let count = text::counted(self.unwanted, "message");
        Ok((self.unwanted > 0).then(|| {
            format!("Passed over {count} on topics that no sensor reads, such as `{topics}`.")
        }))
    }

    /// A line that starts with no time goes on with the payload before it.
    fn read_lines<E: From<Invalid>>(
        &mut self,
        text: &mut Text<'_>,
        visit: &mut impl FnMut(u64, Events) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut open: Option<(u64, Time, String)> = None;
        loop {
            let length = text.line_length()?;
            let line = &text.unread()[..length];
            let next = timed(line, self.zone).map(|(at, rest)| (text.line(), at, rest.to_owned()));
            if let Some((number, _, rest)) = open.as_mut().filter(|_| next.is_none() && length > 0)
            {
                if rest.len() > MOST_PAYLOAD_BYTES {
                    return Err(at_line(
                        *number,
                        Invalid::new("This message is over 1 MB. Remove it."),
                    )
                    .into());
                }
                rest.push_str(line);
            } else if let Some((number, at, rest)) = std::mem::replace(&mut open, next) {
                let (topic, payload) = self.split(rest.trim_end());
                let (topic, payload) = (topic.to_owned(), payload.trim_start().to_owned());
                visit(
                    number,
                    self.events_of(&LoggedMessage { at, topic, payload, retained: false }),
                )?;
            }
            if length == 0 {
                return Ok(());
            }
            text.consume(length);
        }
    }

    /// A topic may hold spaces too. It ends where JSON starts, or else where it is one that is wanted.
    fn split<'t>(&self, rest: &'t str) -> (&'t str, &'t str) {
        let json = [" {", " ["].iter().filter_map(|start| rest.find(start)).min();
        let spaces = rest.match_indices(' ').map(|(at, _)| at).take(8);
        let ends = json.into_iter().chain(spaces).chain([rest.len()]);
        let is_wanted = |end: &usize| self.readers.iter().any(|reader| reader.wants(&rest[..*end]));
        rest.split_at(ends.clone().find(is_wanted).or(ends.clone().next()).unwrap_or_default())
    }

    fn events_of(&mut self, message: &LoggedMessage) -> Events {
        let (mut events, mut is_wanted) = (Vec::new(), false);
        for reader in self.readers.iter_mut().filter(|reader| reader.wants(&message.topic)) {
            is_wanted = true;
            reader.read(message, self.zone, &mut events)?;
        }
        *(if is_wanted { &mut self.wanted } else { &mut self.unwanted }) += 1;
        if !is_wanted && self.unwanted_topics.len() < MOST_NAMED_TOPICS {
            self.unwanted_topics.insert(text::shorten(&message.topic, 60).into_owned());
        }
        for event in &mut events {
            event.arrive(message.at);
        }
        Ok(events)
    }
}
