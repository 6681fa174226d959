//! Sentinel's own topics, and the algebra of topic filters.

use crate::model::{ContractId, Invalid};

const LONGEST_FILTER: usize = 1024;
const OWN_LEVELS: [&str; 6] =
    ["events", "violations", "contracts", "status", "marker", "subscriptions"];

/// The topics under one prefix.
#[derive(Debug, Clone)]
pub struct Topics {
    prefix: String,
}

impl Topics {
    pub fn new(prefix: &str) -> Result<Self, Invalid> {
        let prefix = prefix.trim().trim_end_matches('/');
        if check_filter(prefix).is_err() || prefix.contains(['+', '#']) || prefix.starts_with('$') {
            let message = "The MQTT `prefix` must be a topic with no `+`, `#` or leading `$`, such as `sentinel`.";
            return Err(Invalid::field("prefix", message));
        }
        Ok(Self { prefix: prefix.to_owned() })
    }

    pub fn prefix(&self) -> &str {
        &self.prefix
    }

    /// Matches `events` itself, and everything below it.
    pub fn events_filter(&self) -> String {
        format!("{}/events/#", self.prefix)
    }

    pub fn violations(&self) -> String {
        format!("{}/violations", self.prefix)
    }

    pub fn state(&self, contract: ContractId) -> String {
        format!("{}/contracts/{contract}/state", self.prefix)
    }

    pub fn problem(&self, contract: ContractId) -> String {
        format!("{}/contracts/{contract}/problem", self.prefix)
    }

    pub fn status(&self) -> String {
        format!("{}/status", self.prefix)
    }

    pub fn marker(&self) -> String {
        format!("{}/marker", self.prefix)
    }

    pub fn filter_list(&self) -> String {
        format!("{}/subscriptions", self.prefix)
    }

    /// What follows `events` in one of the topics for events: nothing, or `/` and a type.
    pub fn after_events<'a>(&self, topic: &'a str) -> Option<&'a str> {
        let rest = self.below_prefix(topic)?.strip_prefix("events")?;
        (rest.is_empty() || rest.starts_with('/')).then_some(rest)
    }

    pub fn is_marker(&self, topic: &str) -> bool {
        self.below_prefix(topic) == Some("marker")
    }

    pub fn is_filter_list(&self, topic: &str) -> bool {
        self.below_prefix(topic) == Some("subscriptions")
    }

    /// Whether Sentinel writes this topic, or already reads it as events.
    pub fn is_own(&self, topic: &str) -> bool {
        let first = self.below_prefix(topic).and_then(|rest| rest.split('/').next());
        first.is_some_and(|first| OWN_LEVELS.contains(&first))
    }

    /// Refuses a filter on which a sensor could never hear anything.
    pub fn check_foreign(&self, filter: &str) -> Result<(), Invalid> {
        if !self.is_own(filter) {
            return Ok(());
        }
        let message = format!(
            "`topic` is one of Sentinel's own, which no sensor reads. Give the device's topic; what is sent under {}/events needs no sensor.",
            self.prefix
        );
        Err(Invalid::field("topic", message))
    }

    fn below_prefix<'a>(&self, topic: &'a str) -> Option<&'a str> {
        topic.strip_prefix(self.prefix.as_str())?.strip_prefix('/')
    }
}

/// Refuses a filter for which a broker would drop the connection.
pub fn check_filter(filter: &str) -> Result<(), Invalid> {
    let refuse = |problem: &str| Err(Invalid::field("topic", format!("`topic` {problem}.")));
    if filter.is_empty() {
        return refuse("is required. Give the device's topic, such as `zigbee2mqtt/door`");
    }
    if filter.len() > LONGEST_FILTER || filter.split('/').count() > 64 {
        return refuse("is too long. Keep it within 1024 bytes and 64 levels");
    }
    let not_a_character =
        |c: char| matches!(c as u32, 0xFDD0..=0xFDEF) || c as u32 & 0xFFFE == 0xFFFE;
    if filter.chars().any(|c| c.is_control() || not_a_character(c)) {
        return refuse("holds a control character. Remove it");
    }
    if filter.starts_with("$share/") || filter == "$share" {
        return refuse("cannot be a shared subscription. Leave out `$share/` and the group");
    }
    let mut levels = filter.split('/').peekable();
    while let Some(level) = levels.next() {
        if level.contains('#') && (level != "#" || levels.peek().is_some()) {
            return refuse("may have `#` only as its whole last level, as in `zigbee2mqtt/#`");
        }
        if level.contains('+') && level != "+" {
            return refuse("may have `+` only as a whole level, as in `tele/+/SENSOR`");
        }
    }
    Ok(())
}

pub fn has_wildcard(filter: &str) -> bool {
    filter.contains(['+', '#'])
}

/// A leading wildcard does not reach the broker's own `$` topics.
fn dollar_apart(wild: &str, other: &str) -> bool {
    wild.starts_with(['+', '#']) && other.starts_with('$')
}

/// Whether `filter` matches a topic, or everything that a narrower filter does.
pub fn covers(filter: &str, topic: &str) -> bool {
    if dollar_apart(filter, topic) {
        return false;
    }
    let (mut wanted, mut given) = (filter.split('/'), topic.split('/'));
    loop {
        match (wanted.next(), given.next()) {
            (Some("#"), _) | (None, None) => return true,
            (Some("+"), Some(level)) if level != "#" => {}
            (Some(wanted), Some(given)) if wanted == given => {}
            _ => return false,
        }
    }
}

/// The narrowest filter that covers both, when some topic matches both.
fn merged(a: &str, b: &str) -> Option<String> {
    if dollar_apart(a, b) || dollar_apart(b, a) {
        return None;
    }
    let (mut a, mut b, mut levels) = (a.split('/'), b.split('/'), Vec::new());
    loop {
        match (a.next(), b.next()) {
            (None, None) => return Some(levels.join("/")),
            (Some("#"), _) | (_, Some("#")) => {
                levels.push("#");
                return Some(levels.join("/"));
            }
            (Some("+"), Some(_)) | (Some(_), Some("+")) => levels.push("+"),
            (Some(a), Some(b)) if a == b => levels.push(a),
            _ => return None,
        }
    }
}

/// Filters that match all that the given ones do, and no topic twice.
pub fn without_overlap(filters: impl IntoIterator<Item = String>) -> Vec<String> {
    // Plain topics may be thousands, and no two of them overlap.
    let (wide, mut plain): (Vec<_>, Vec<_>) =
        filters.into_iter().partition(|one| has_wildcard(one));
    let mut cover: Vec<String> = Vec::new();
    for mut filter in wide {
        while let Some((at, wider)) =
            cover.iter().enumerate().find_map(|(at, other)| Some((at, merged(other, &filter)?)))
        {
            cover.swap_remove(at);
            filter = wider;
        }
        cover.push(filter);
    }
    plain.sort_unstable();
    plain.dedup();
    plain.retain(|topic| !cover.iter().any(|wide| covers(wide, topic)));
    [cover, plain].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_match_as_brokers_do() {
        for (filter, topic, expected) in [
            ("#", "übung/x", true),
            ("übung/+", "übung/x", true),
            ("a/#", "a", true),
            ("a/+", "a", false),
            ("a/+", "a/", true),
            ("a/+", "a/b/c", false),
            ("a/+", "a/#", false),
            ("#", "$SYS/load", false),
            ("$SYS/#", "$SYS/load", true),
        ] {
            assert_eq!(covers(filter, topic), expected, "{filter} on {topic}");
        }
    }

    #[test]
    fn a_bad_filter_is_refused() {
        for bad in ["", "a/#/b", "a#", "a/b+", "a\0", "a\u{ffff}", "$share/g/a"] {
            assert_eq!(check_filter(bad).unwrap_err().field.as_deref(), Some("topic"), "{bad}");
        }
        assert_eq!(check_filter("+/küche/#"), Ok(()));
    }

    #[test]
    fn a_cover_matches_each_wanted_topic_exactly_once() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut path = |words: &[&str]| {
            let levels = (0..random.usize(1..4)).map(|_| words[random.usize(..words.len())]);
            levels.collect::<Vec<_>>().join("/")
        };
        for _ in 0..300 {
            let mut filters: Vec<_> = (0..4).map(|_| path(&["a", "b", "$c", "+", "#"])).collect();
            filters.retain(|filter| check_filter(filter).is_ok());
            let cover = without_overlap(filters.clone());
            for topic in (0..30).map(|_| path(&["a", "b", "$c"])) {
                let copies = cover.iter().filter(|filter| covers(filter, &topic)).count();
                let wanted = filters.iter().any(|filter| covers(filter, &topic));
                assert!((usize::from(wanted)..=1).contains(&copies), "{topic} {filters:?}");
            }
        }
    }

    #[test]
    fn own_topics_are_told_from_their_neighbours() {
        let topics = Topics::new("home/pi/").unwrap();
        assert_eq!(topics.after_events("home/pi/events/door/open"), Some("/door/open"));
        assert_eq!(topics.after_events("home/pi/eventsx"), None);
        assert!(topics.is_own(&topics.state(4)) && topics.is_own(&topics.violations()));
        assert!(!topics.is_own("home/pi/door"));
        assert!(Topics::new("a/#").is_err() && Topics::new(" ").is_err());
    }
}
