use serde_json::json;

use super::*;
use crate::model::{Millis, Pattern};

#[test]
fn each_construct_prints_as_it_was_written() {
    for text in [
        "gaming:league_of_legends AFTER exercise",
        "gaming:league_of_legends AFTER 2x exercise WITHIN 6h",
        "gaming AFTER exercise AND laundry:loaded",
        "gaming AFTER exercise OR cooking_dinner OR walk",
        "gaming AFTER NOT hand_wash",
        "gaming:* AFTER (homework:done TODAY) AND NOT DURING 22:00-06:00",
        "gaming:* AFTER KEPT \"Daily exercise\"",
        "door:locked AFTER NOT stove:on SINCE stove:off",
        "pump:start AFTER NOT 5x pump:start WITHIN 1h",
        "3x #workout",
        "exercise OR ON sat,sun",
        "a AFTER NOT (b OR (c AND ON mon-fri))",
        "washer:done EXPECT washer:emptied WITHIN 2h",
        "freezer:temp > -15 EXPECT freezer:temp <= -15.5 WITHIN 20m",
        "a EXPECT (2x b AND (c OR #d != 0)) WITHIN 1w",
        "3d_printer:done AFTER küche:tür AND Spare_Time/TV AND 睡眠 AND स्नान AND 2 AND 2xl",
        "\"on\" AFTER \"2x\" AND \"front door\" AND \"a*\" AND \"say \\\"hi\\\"\"",
        "on* AFTER #and AND not* AND 2x* AND #\"two words\" AND \"front \"*",
        "contract:invalidation:7 AFTER NOT contract:invalidation TODAY",
    ] {
        assert_eq!(rule(text).to_string(), text);
    }
}

#[test]
fn other_spellings_mean_the_same() {
    for (text, plain) in [
        ("a after 2X b within 2H", "a AFTER 2x b WITHIN 2h"),
        ("a\u{a0}AFTER\u{2003}b\n\tTODAY\u{200b}", "a AFTER b TODAY"),
        ("a AFTER KEPT “Daily exercise”", "a AFTER KEPT \"Daily exercise\""),
        ("„küche“ AFTER ku\u{308}che", "küche AFTER küche"),
        ("a AFTER b WITHIN 2 hours", "a AFTER b WITHIN 2h"),
        ("a AFTER b WITHIN 30 min", "a AFTER b WITHIN 30m"),
        ("a AFTER b WITHIN 1h30m", "a AFTER b WITHIN 90m"),
        ("a AFTER b WITHIN 1 h 30 min", "a AFTER b WITHIN 90m"),
        ("a>+2 AFTER((1x b>=1e3))", "a > 2 AFTER b >= 1000"),
        ("DURING 7:30 - 24:00", "DURING 07:30-00:00"),
        ("ON FRI-Mon", "ON mon,fri-sun"),
        ("ON Saturday, sunday", "ON sat,sun"),
        ("ON mon-wed,fri", "ON mon,tue,wed,fri"),
        ("NOT coffee WITHIN 6h", "NOT (coffee WITHIN 6h)"),
        ("NOT (a WITHIN 1h) AND b", "(NOT a WITHIN 1h) AND b"),
        (
            "(a AND (b TODAY) AND NOT c) WITHIN 1h",
            "(a WITHIN 1h) AND (b TODAY) AND (NOT c WITHIN 1h)",
        ),
        ("(a OR DURING 01:00-02:00) SINCE b", "(a SINCE b) OR DURING 01:00-02:00"),
        ("a EXPECT (b) WITHIN 5m", "a EXPECT b WITHIN 5m"),
    ] {
        assert_eq!(rule(text), rule(plain), "{text}");
    }
}

#[test]
fn the_tree_holds_what_was_written() {
    let within = WrittenDuration { length: Millis::MINUTE.times(90), unit: Millis::MINUTE };
    let count = Count { at_least: 2, selector: Pattern::Tag("health".into()).into() };
    let condition = Condition::Count(count, Some(Window::Within(within)));
    let trigger = Some(Pattern::Prefix("gaming:".into()).into());
    assert_eq!(
        rule("gaming:* AFTER 2x #health WITHIN 1h30m"),
        Body::After { trigger, condition }.into()
    );
    assert_eq!(parse_selector("\"gaming:*\""), Ok(Pattern::Type("gaming:*".into()).into()));
    assert_eq!(parse_selector("contract:invalidation:7"), Ok(Pattern::ViolationOf(7).into()));
}

#[test]
fn a_rule_lists_what_it_watches() {
    let rule = rule("a AFTER (b SINCE c) AND NOT b AND KEPT \"x\" AND KEPT \"y\" AND KEPT \"x\"");
    let watched = |open| rule.selectors(open).iter().map(selector_text).collect::<Vec<_>>();
    assert_eq!(watched(false), ["a", "b", "c"]);
    assert_eq!(watched(true), ["b", "c"]);
    assert_eq!(rule.kept_names(), ["x", "y"]);
}

#[test]
fn the_limits_are_4096_bytes_and_32_levels() {
    let padded = |bytes: usize| format!("a{}", " ".repeat(bytes - 1));
    assert!(parse(&padded(4096)).is_ok());
    assert!(parse(&padded(4097)).unwrap_err().message.contains("the limit is 4096"));
    for (open, close) in [("(", ")"), ("NOT ", "")] {
        let nested = |levels| format!("a AFTER {}b{}", open.repeat(levels), close.repeat(levels));
        assert!(parse(&nested(32)).is_ok());
        for levels in [33, 1000] {
            assert!(parse(&nested(levels)).unwrap_err().message.contains("32 levels"));
        }
    }
    assert!(parse(&"ä".repeat(255)).is_ok());
    assert!(parse(&"ä".repeat(256)).unwrap_err().message.contains("255 characters"));
}

fn tree(text: &str) -> serde_json::Value {
    serde_json::to_value(tree_json(&rule(text))).unwrap()
}

#[test]
fn the_json_tree_keeps_each_window_in_its_own_unit() {
    assert_eq!(
        tree("gaming AFTER (2x exercise WITHIN 1h) AND (laundry:loaded WITHIN 30m) AND NOT tv"),
        json!({"name": "Generated Contract", "trigger": "gaming", "conditions": {"operator": "AND", "terms": [
            {"type": "event_count", "event": "exercise", "min_count": 2, "time_window": 1, "unit": "h"},
            {"type": "event_count", "event": "laundry:loaded", "min_count": 1, "time_window": 30, "unit": "m"},
            {"operator": "NOT", "terms": [{"type": "event_count", "event": "tv", "min_count": 1}]},
        ]}})
    );
}

#[test]
fn the_json_tree_has_every_construct() {
    assert_eq!(
        tree("(#a TODAY) OR (b SINCE c*) OR DURING 22:00-06:00 OR ON sat,sun OR KEPT \"x\""),
        json!({"name": "Generated Contract", "trigger": null, "conditions": {"operator": "OR", "terms": [
            {"type": "event_count", "event": "#a", "match": "tag", "min_count": 1, "window": "today"},
            {"type": "event_count", "event": "b", "min_count": 1, "window": "since",
             "since": {"event": "c*", "match": "prefix"}},
            {"type": "during", "start": "22:00", "end": "06:00"},
            {"type": "on", "days": ["sat", "sun"]},
            {"type": "kept", "contract": "x"},
        ]}})
    );
    assert_eq!(
        tree("t > 1.5 EXPECT t <= 1.5 WITHIN 1h30m"),
        json!({"name": "Generated Contract", "trigger": "t",
            "trigger_comparison": {"operator": ">", "value": 1.5},
            "conditions": {"type": "event_count", "event": "t", "min_count": 1,
                           "comparison": {"operator": "<=", "value": 1.5}},
            "deadline": {"time_window": 90, "unit": "m"}})
    );
}
