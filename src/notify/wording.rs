//! Puts a message into words.

use serde::Serialize;

use super::buttons::Button;
use super::item::{Item, Kind};
use super::outbox::Message;
use crate::model::{AllClear, Event, Priority, Time, TimeZone, Verdict, text};
use crate::store::{Store, StoreError};

/// A longer summary gives only counts and times for its contracts.
const DETAILED_ITEMS: usize = 10;
const DETAIL_BYTES: usize = 300;

/// What a message is as a whole.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Form {
    Summary,
    Test,
    #[serde(untagged)]
    Single(Kind),
}

/// A message as every channel gets it.
#[derive(Debug, Clone)]
pub struct Letter {
    pub delivery_id: String,
    pub form: Form,
    pub title: String,
    pub body: String,
    pub link: String,
    pub priority: Priority,
    pub at: Time,
    /// How many things it stands for.
    pub count: u64,
    pub parts: Vec<Part>,
    pub buttons: Vec<Button>,
    /// The recipients who have it already.
    pub reached: Vec<String>,
}

/// An item with what the log holds on it, which is nothing once that has been pruned.
#[derive(Debug, Clone, Default)]
pub struct Part {
    pub item: Item,
    pub violation: Option<Verdict>,
    pub kept: Option<Verdict>,
    pub event: Option<Event>,
}

/// What wording needs to know of the appliance.
pub struct Locale {
    pub zone: TimeZone,
    /// The web UI's address, with no slash at its end.
    pub site: String,
}

impl Part {
    pub fn look_up_all(message: &Message, store: &Store) -> Result<Vec<Self>, StoreError> {
        let verdict = |id: Option<u64>| match id {
            Some(id) if message.items.len() <= DETAILED_ITEMS => store.verdict(id),
            _ => Ok(None),
        };
        let look_up = |item: &Item| {
            Ok(Self {
                violation: verdict(item.verdict)?,
                kept: verdict(item.kept.and_then(|kept| kept.verdict))?,
                event: item.event.map_or(Ok(None), |id| store.event(id))?,
                item: item.clone(),
            })
        };
        message.items.iter().map(look_up).collect()
    }

    /// The user's own words, then the reason.
    fn details(&self) -> Vec<String> {
        let violation = self.violation.iter().filter(|_| !self.is_only_recovery());
        let mut details: Vec<String> =
            violation.flat_map(|v| v.message.iter().chain([&v.because])).cloned().collect();
        if let Some(event) = &self.event {
            details.extend(event.description.clone());
            details.extend(event.value.map(|value| format!("Value: {value}")));
        }
        details
    }

    fn is_only_recovery(&self) -> bool {
        self.item.kind == Kind::Recovery && self.item.count == 0
    }

    fn paragraph(&self, zone: &TimeZone) -> Vec<String> {
        let mut lines = self.details();
        lines.push(account(&self.item, zone));
        lines.extend(self.kept.as_ref().map(|kept| kept.because.clone()));
        lines
    }

    fn line(&self, zone: &TimeZone) -> String {
        let sentence = |words: String| {
            if words.ends_with(char::is_alphanumeric) { words + "." } else { words }
        };
        let details = Vec::from_iter(self.details().into_iter().map(sentence)).join(" ");
        let line = format!("• {}: {}", self.item.subject(), account(&self.item, zone));
        format!("{line} {}", text::shorten(&details, DETAIL_BYTES)).trim_end().to_owned()
    }
}

impl Letter {
    pub fn write(message: &Message, parts: Vec<Part>, locale: &Locale) -> Self {
        let downtime = message.items.iter().filter_map(|item| item.downtime).max();
        let mut lines = match &parts[..] {
            [only] => only.paragraph(&locale.zone),
            several => several.iter().map(|part| part.line(&locale.zone)).collect(),
        };
        if message.unlisted > 0 {
            lines.push(format!("And {} more.", message.unlisted));
        }
        if let Some(downtime) = downtime {
            let note = format!("Sentinel was not running for {}.", downtime.roughly());
            if parts.len() > 1 {
                // A long list may be cut at its end.
                lines.insert(0, note);
            } else if !lines.iter().any(|reason| reason.contains(&note)) {
                lines.push(note);
            }
        }
        let latest = |item: &Item| item.kept.map_or(item.at, |kept| kept.at);
        Self {
            delivery_id: message.delivery_id.clone(),
            form: form(message),
            title: title(message),
            body: lines.join("\n"),
            link: format!("{}{}", locale.site, path(&message.items)),
            priority: message.items.iter().map(|item| item.priority).max().unwrap_or_default(),
            at: message.items.iter().map(latest).max().unwrap_or(message.queued_at),
            count: count(message),
            parts,
            buttons: Vec::new(),
            reached: message.reached.clone(),
        }
    }

    pub fn test(channel: &str, now: Time, locale: &Locale) -> Self {
        let sent = when(now, &locale.zone);
        Self {
            form: Form::Test,
            title: "Sentinel test".to_owned(),
            body: format!("The channel \"{channel}\" works.\nSent {sent}."),
            link: format!("{}/notifications", locale.site),
            count: 1,
            ..Self::write(&Message::new(0, Vec::new(), 0, now), Vec::new(), locale)
        }
    }
}

fn form(message: &Message) -> Form {
    match &message.items[..] {
        [only] if only.count <= 1 || only.kind == Kind::Recovery => Form::Single(only.kind),
        _ => Form::Summary,
    }
}

pub fn count(message: &Message) -> u64 {
    message.unlisted + message.items.iter().map(|item| item.count.max(1)).sum::<u64>()
}

pub fn title(message: &Message) -> String {
    if let [only] = &message.items[..] {
        return item_title(only);
    }
    let of = |kind: Kind| message.items.iter().filter(move |item| item.kind == kind);
    let news = |kind: Kind| of(kind).map(|item| item.count).sum::<u64>();
    let tallies = [
        (news(Kind::Violation) + news(Kind::Recovery), "violation", "violations"),
        (of(Kind::Reminder).count() as u64, "reminder", "reminders"),
        (news(Kind::Warning), "warning", "warnings"),
        (of(Kind::Recovery).count() as u64, "kept again", "kept again"),
        (news(Kind::Notice), "notice", "notices"),
        (message.unlisted, "more", "more"),
    ];
    let tallies = tallies.into_iter().filter(|(count, ..)| *count > 0);
    let words = tallies.map(|(n, one, many)| format!("{n} {}", if n == 1 { one } else { many }));
    format!("Sentinel: {}", words.collect::<Vec<_>>().join(", "))
}

pub fn item_title(item: &Item) -> String {
    let (mut name, count) = (item.subject(), item.count);
    if let (Kind::Notice, Some(news)) = (item.kind, name.strip_prefix("sentinel:")) {
        name = format!("Sentinel: {}", news.replace('_', " "));
    }
    match item.kind {
        Kind::Violation | Kind::Notice if count <= 1 => name,
        Kind::Violation => format!("{name} ({count} violations)"),
        Kind::Notice => format!("{name} ({count} times)"),
        Kind::Reminder => format!("Reminder: {name}"),
        Kind::Recovery => format!("Kept again: {name}"),
        Kind::Warning => format!("Due soon: {name}"),
    }
}

/// How often and when it happened.
fn account(item: &Item, zone: &TimeZone) -> String {
    let times = match item.count {
        0 | 1 => when(item.at, zone),
        count => {
            format!(
                "{count} times, first {} and last {}",
                when(item.first_at, zone),
                when(item.at, zone)
            )
        }
    };
    let kept = item.kept.map(|kept| {
        let took = kept.took.map(|took| format!(", after {} in all", took.roughly()));
        format!(" Kept again {}{}.", when(kept.at, zone), took.unwrap_or_default())
    });
    let kept = kept.unwrap_or_default();
    match item.kind {
        Kind::Violation | Kind::Recovery => format!("Violated {times}.{kept}"),
        Kind::Reminder => format!("Violated {times}, and not yet acknowledged."),
        Kind::Warning => format!("Warned {times}."),
        Kind::Notice => format!("Happened {times}."),
    }
}

/// Always with its date, as a message may be delivered or read days later.
fn when(time: Time, zone: &TimeZone) -> String {
    time.local(zone).strftime("at %H:%M on %a %-d %b").to_string()
}

fn path(items: &[Item]) -> String {
    match items {
        [Item { kind: Kind::Recovery, kept: Some(AllClear { verdict: Some(id), .. }), .. }] => {
            format!("/verdicts/{id}")
        }
        [Item { verdict: Some(id), .. }] => format!("/verdicts/{id}"),
        [Item { contract: Some(id), .. }] => format!("/contracts/{id}"),
        _ if items.iter().all(|item| item.kind == Kind::Notice) => "/events".to_owned(),
        _ => "/violations".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Millis;

    const EVENING: Time = Time(1_736_966_722_000);

    fn part(name: &str, count: u64) -> Part {
        let verdict = Verdict {
            id: 17,
            contract: name.into(),
            at: EVENING,
            message: Some("No games yet".to_owned()),
            because: "Found no exercise.".to_owned(),
            ..Verdict::default()
        };
        let item = Item { count, first_at: EVENING - Millis::HOUR, ..Item::violation(&verdict) };
        Part { item, violation: Some(verdict), ..Part::default() }
    }

    fn letter(parts: Vec<Part>) -> Letter {
        let items = parts.iter().map(|part| part.item.clone()).collect();
        let locale = Locale { zone: TimeZone::UTC, site: "http://pi.local:5000".to_owned() };
        Letter::write(&Message::new(1, items, 0, EVENING + Millis::DAY), parts, &locale)
    }

    #[test]
    fn a_violation_has_its_name_its_message_its_reason_and_its_time() {
        let letter = letter(vec![part("Gaming", 1)]);
        assert_eq!(letter.title, "Gaming");
        assert_eq!(
            letter.body,
            "No games yet\nFound no exercise.\nViolated at 18:45 on Wed 15 Jan."
        );
        assert_eq!(letter.link, "http://pi.local:5000/verdicts/17");
    }

    #[test]
    fn a_summary_counts_and_says_how_long_sentinel_was_off() {
        let mut door = part("Door", 1);
        door.item.downtime = Some(Millis::HOUR.times(32));
        door.item.kept = Some(AllClear { at: EVENING + Millis::HOUR, ..AllClear::default() });
        door.violation = None;
        let letter = letter(vec![part("Gaming", 3), door]);
        assert_eq!((letter.title.as_str(), letter.count), ("Sentinel: 4 violations", 4));
        let lines = [
            "Sentinel was not running for 1 day 8 h.",
            "• Gaming: Violated 3 times, first at 17:45 on Wed 15 Jan and last at 18:45 on Wed 15 Jan. No games yet. Found no exercise.",
            "• Door: Violated at 18:45 on Wed 15 Jan. Kept again at 19:45 on Wed 15 Jan.",
        ];
        assert_eq!(letter.body, lines.join("\n"));
    }
}
