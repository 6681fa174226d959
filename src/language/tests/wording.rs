use super::*;
use crate::model::Frequency::{self, Daily, Weekly};

#[test]
fn a_rule_reads_as_a_sentence() {
    for (text, frequency, sentence) in [
        (
            "gaming AFTER 2x exercise WITHIN 6h",
            None,
            "Whenever gaming happens, exercise must have happened at least twice in the 6 hours before.",
        ),
        ("a AFTER NOT b", None, "Whenever a happens, b must not have happened at any time before."),
        (
            "a AFTER NOT 5x a WITHIN 1h",
            None,
            "Whenever a happens, a must not have happened more than 4 times in the hour before.",
        ),
        (
            "lock AFTER NOT stove:on SINCE stove:off",
            None,
            "Whenever lock happens, stove:on must not have happened since the last stove:off.",
        ),
        (
            "tv:* AFTER (\"home work\" TODAY) AND NOT DURING 22:00-06:00",
            None,
            "Whenever an event starting with “tv:” happens, “home work” must have happened earlier that day, and the time must not be between 22:00 and 06:00.",
        ),
        (
            "a AFTER NOT (ON mon-fri AND NOT KEPT \"Chores\")",
            None,
            "Whenever a happens, either it must not be a weekday, or the contract “Chores” must be kept.",
        ),
        (
            "a AFTER NOT KEPT \"Chores\"",
            None,
            "Whenever a happens, the contract “Chores” must be violated.",
        ),
        (
            "3x #workout",
            Some(Weekly),
            "Every week, an event tagged workout must happen at least 3 times.",
        ),
        (
            "check AFTER exercise OR ON sat,sun",
            Some(Daily),
            "Every day, either exercise must happen at least once, or it must be a Saturday or Sunday.",
        ),
        (
            "pills WITHIN 3h5m",
            Some(Daily),
            "Every day, pills must have happened in the 3 h 5 min before the check.",
        ),
        (
            "door:open EXPECT door:closed WITHIN 5m",
            None,
            "Whenever door:open happens, door:closed must follow within 5 minutes.",
        ),
        (
            "t > -15 EXPECT t <= -15 WITHIN 1d",
            None,
            "Whenever t happens with a value above -15, t with a value of at most -15 must follow within 1 day.",
        ),
        (
            "a EXPECT (b AND (c OR d)) WITHIN 30s",
            None,
            "Whenever a happens, b and (c or d) must follow within 30 seconds.",
        ),
        ("backup EXPECT backup WITHIN 25h", None, "There must never be 25 hours without backup."),
    ] {
        assert_eq!(reading(&rule(text), frequency), sentence);
    }
}

fn advised(text: &str, frequency: Option<Frequency>) -> Vec<(String, Option<String>)> {
    let advice = advice(&rule(text), frequency, &["exercise", "gaming:chess", "door:open"]);
    advice.into_iter().map(|one| (one.message, one.fix)).collect()
}

#[test]
fn an_unseen_name_is_matched_with_a_seen_one() {
    let message = "No `excercise` event has been seen so far. Did you mean `exercise`?";
    assert_eq!(
        advised("door:open AFTER excercise SINCE excercise", None),
        [(message.to_owned(), Some("door:open AFTER exercise SINCE exercise".to_owned()))]
    );
    for (name, fix) in [
        ("gaming", Some("gaming:*")),
        ("gamng:*", Some("gaming:*")),
        ("chess", Some("gaming:chess")),
        ("zebra", None),
    ] {
        let advice = advised(&format!("{name} EXPECT exercise WITHIN 1h"), None);
        assert_eq!(advice[0].1, fix.map(|name| format!("{name} EXPECT exercise WITHIN 1h")));
    }
}

#[test]
fn only_a_triggered_term_needs_a_window() {
    let advice = advised("gaming:* AFTER exercise AND (door:open TODAY)", None);
    assert!(advice[0].0.starts_with("`exercise` has no window"));
    assert_eq!(
        advice[0].1.as_deref(),
        Some("gaming:* AFTER (exercise WITHIN 24h) AND (door:open TODAY)")
    );
    assert_eq!(advised("label AFTER exercise", Some(Daily)), []);
    assert_eq!(advised("contract:invalidation AFTER #any TODAY", None), []);
}

#[test]
fn a_label_that_really_occurs_is_pointed_out() {
    let advice = advised("door:open AFTER exercise", Some(Daily));
    assert!(advice[0].0.contains("only a label"));
    assert_eq!(advice[0].1.as_deref(), Some("exercise"));
}

#[test]
fn a_name_that_was_meant_as_something_else_is_pointed_out() {
    for (condition, cure) in [
        ("NOT 22:00-06:00", "write `DURING 22:00-06:00`"),
        ("exercise SINCE 08:00", "use DURING"),
        ("ON sat OR sun", "`ON sat,sun`"),
        ("exercise SINCE 2h", "follows WITHIN"),
        ("2xwalk", "`2x walk`"),
        ("contract:invalidation:Games", "by its id"),
        ("\"tv:*\"", "outside the quotes"),
        ("walk.", "full stop"),
    ] {
        let text = format!("door:open AFTER {condition}");
        let notes = misreadings(&rule(&text));
        assert!(notes.len() == 1 && notes[0].contains(cure), "{notes:?}");
        assert_eq!(advised(&text, None)[0].0, notes[0]);
    }
    let sound =
        "3d_printer:done AFTER 4x4 OR sunset OR contract:invalidation OR contract:invalidation:7";
    assert_eq!(misreadings(&rule(sound)), [""; 0]);
}
