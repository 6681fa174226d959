//! The two halves of an event type such as `door:open`: a device, and a word that may have an opposite.

/// The words on one side of a pair stand for each other. The table is part of the language, so it
/// never grows: a new word would change what a saved rule means.
const PAIRS: [[&[&str]; 2]; 16] = [
    [&["on"], &["off"]],
    [&["true"], &["false"]],
    [&["open", "opened"], &["closed", "close"]],
    [&["locked", "lock"], &["unlocked", "unlock"]],
    [&["start", "started"], &["stop", "stopped"]],
    [&["online"], &["offline"]],
    [&["up"], &["down"]],
    [&["connected"], &["disconnected"]],
    [&["home"], &["away", "not_home"]],
    [&["enter"], &["leave"]],
    [&["present"], &["absent"]],
    [&["wet", "leak"], &["dry"]],
    [&["motion", "occupied", "detected"], &["clear"]],
    [&["armed"], &["disarmed"]],
    [&["active"], &["inactive"]],
    [&["high"], &["low"]],
];

/// One side of a pair of opposites.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Side(u8);

impl Side {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..).take(2 * PAIRS.len()).map(Self)
    }

    /// The side that has `word`, in any case of its letters.
    pub fn of(word: &str) -> Option<Self> {
        Self::all().find(|side| side.has(word))
    }

    pub fn has(self, word: &str) -> bool {
        self.words().iter().any(|own| own.eq_ignore_ascii_case(word))
    }

    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// The usual one comes first.
    pub fn words(self) -> &'static [&'static str] {
        PAIRS[usize::from(self.0 / 2)][usize::from(self.0 % 2)]
    }
}

/// A word of the table, as it follows "is".
pub fn adjective(word: &str) -> String {
    let word = word.to_ascii_lowercase();
    let other = match word.as_str() {
        "opened" => "open",
        "close" => "closed",
        "lock" => "locked",
        "unlock" => "unlocked",
        "start" => "started",
        "stop" => "stopped",
        "not_home" => "away",
        "enter" => "in",
        "leave" => "out",
        "leak" => "wet",
        "motion" => "detecting motion",
        _ => return word,
    };
    other.to_owned()
}

/// What stands before and after the last colon.
pub fn stem_and_word(event_type: &str) -> Option<(&str, &str)> {
    let colon = event_type.bytes().rposition(|byte| byte == b':').filter(|colon| *colon > 0)?;
    Some((&event_type[..colon], &event_type[colon + 1..]))
}

/// `front_door` for `front_door:open`. Sentinel's own events have no device.
pub fn device_of(event_type: &str) -> Option<&str> {
    match stem_and_word(event_type)? {
        ("contract" | "sentinel", _) | ("sensor", "failed" | "recovered") => None,
        (device, _) => Some(device),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_word_is_on_one_side_in_any_case() {
        for side in Side::all() {
            for word in side.words() {
                assert_eq!(Side::of(&word.to_uppercase()), Some(side), "{word}");
                assert!(!side.opposite().has(word));
            }
        }
        assert_eq!(Side::of("Opened").unwrap().opposite().words(), ["closed", "close"]);
        assert_eq!(Side::of("alarm"), None);
    }

    #[test]
    fn a_device_is_all_before_the_last_colon() {
        assert_eq!(device_of("hall:door:open"), Some("hall:door"));
        assert_eq!(device_of("sensor:battery"), Some("sensor"));
        for none in ["walk", ":on", "contract:invalidation", "sensor:failed", "sentinel:disk_full"]
        {
            assert_eq!(device_of(none), None, "{none}");
        }
    }
}
