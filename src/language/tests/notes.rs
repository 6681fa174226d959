use super::*;

#[test]
fn a_rule_that_is_probably_not_meant_has_a_note_with_the_fix() {
    let known = Known { types: &["door:open", "stove:on", "stove:off"], ..Known::default() };
    for (text, fix) in [
        ("leave AFTER NOT stove:on", "leave AFTER NOT stove:on NOW"),
        ("NEVER CHANGE IN t < 3 WITHIN 1h", "NEVER CHANGE IN t < -3 WITHIN 1h"),
        ("a EXPECT b WITHIN 2h DURING 22:00-23:00", "a EXPECT b WITHIN 2h"),
        ("NEVER stove:on FOR 2h DURING 22:00-23:00", "NEVER stove:on FOR 2h"),
    ] {
        let fixes: Vec<_> = notes(&rule(text), &known).into_iter().map(|note| note.fix).collect();
        assert_eq!(fixes, [Some(rule(fix).to_string())], "{text}");
    }
    for (text, words) in
        [("NEVER door:open FOR 5m", "door:closed"), ("a AFTER b SINCE sunset", "DURING")]
    {
        assert!(notes(&rule(text), &known)[0].to_string().contains(words), "{text}");
    }
    for sound in [
        "NEVER stove:on FOR 2h DURING 22:00-06:00",
        "NEVER stove:on FOR 1d ON sat,sun",
        "a EXPECT b WITHIN 2h DURING 22:00-06:00",
        "stove:on",
    ] {
        assert_eq!(notes(&rule(sound), &known), [], "{sound}");
    }
}
