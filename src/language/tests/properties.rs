use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::model::{ClockRange, Comparison, Millis, Operator, Pattern, Selector, text};

const PIECES: &str = "AFTER EXPECT WITHIN TODAY SINCE AND OR NOT DURING ON KEPT NEVER FOR EACH device NOW OF WHILE UNTIL TOTAL CHANGE IN DAYS \
    THIS WEEK sunset-sunrise door:open it:on t:v + aftr no ( ( ) ) a b küche 睡 \
    2 2x 0x x2 x × times 2h 1.5h min 22:00-06:00 10pm - to sat , mon-fri \" “ ' \\ # * > = -1 ! && [ @ \u{301} \n \0";

fn name() -> impl Strategy<Value = String> {
    let piece = select(vec![
        "a", "küche", "on", "NOT", "2x", "7", ":", " ", "\"", "”", "\\", "*", "#", "(", "e\u{301}",
    ]);
    vec(piece, 1..4)
        .prop_map(|pieces| text::normalise(&pieces.concat()).into_owned())
        .prop_filter("a name is not blank", |name| !name.is_empty())
}

fn selector() -> impl Strategy<Value = Selector> {
    use Operator::{Above, AtLeast, AtMost, Below, Equal, NotEqual};
    let pattern = prop_oneof![
        4 => name().prop_map(|name| Pattern::Type(name.into())),
        1 => name().prop_map(|name| Pattern::Prefix(name.into())),
        1 => name().prop_map(|name| Pattern::Tag(name.into())),
        1 => any::<u64>().prop_map(Pattern::ViolationOf),
    ];
    let comparison = (select(vec![Above, AtLeast, Below, AtMost, Equal, NotEqual]), -1e6..1e6)
        .prop_map(|(operator, number)| Comparison { operator, number });
    (pattern, proptest::option::weighted(0.2, comparison))
        .prop_map(|(pattern, comparison)| Selector { pattern, comparison })
}

fn count() -> impl Strategy<Value = Count> {
    (1..4_u32, selector()).prop_map(|(at_least, selector)| Count { at_least, selector })
}

fn duration() -> impl Strategy<Value = WrittenDuration> {
    let units =
        vec![Millis(1), Millis::SECOND, Millis::MINUTE, Millis::HOUR, Millis::DAY, Millis::WEEK];
    (1..500_i64, select(units))
        .prop_map(|(number, unit)| WrittenDuration { length: unit.times(number), unit })
}

fn junction() -> impl Strategy<Value = Junction> {
    select(vec![Junction::And, Junction::Or])
}

fn condition() -> impl Strategy<Value = Condition> {
    let window = prop_oneof![
        duration().prop_map(Window::Within),
        Just(Window::Today),
        selector().prop_map(Window::Since)
    ];
    let term = prop_oneof![
        4 => (count(), proptest::option::of(window)).prop_map(|(count, window)| Condition::Count(count, window)),
        1 => (0..1440_u16, 1..1440_u16).prop_map(|(start, length)| Condition::During(ClockRange { start, end: (start + length) % 1440 }.into())),
        1 => (1..128_u8).prop_map(|days| Condition::On(Days(days))),
        1 => name().prop_map(Condition::Kept),
    ];
    term.prop_recursive(4, 12, 3, |inner| {
        prop_oneof![
            inner.clone().prop_map(|inner| Condition::Not(Box::new(inner))),
            (junction(), vec(inner, 2..4))
                .prop_map(|(junction, parts)| Condition::Group(junction, parts)),
        ]
    })
}

fn any_rule() -> impl Strategy<Value = Rule> {
    let goal = count().prop_map(Goal::Count).prop_recursive(3, 8, 3, |inner| {
        (junction(), vec(inner, 2..4)).prop_map(|(junction, parts)| Goal::Group(junction, parts))
    });
    prop_oneof![
        3 => (proptest::option::of(selector()), condition()).prop_map(|(trigger, condition)| Body::After { trigger, condition }.into()),
        1 => (selector(), goal, duration()).prop_map(|(trigger, goal, within)| Body::Expect { trigger, goal, within }.into()),
    ]
}

fn piece() -> impl Strategy<Value = &'static str> {
    select(PIECES.split(' ').collect::<Vec<_>>())
}

/// Any text gives a rule that round-trips, or a refusal that points into it and whose fixes parse.
fn assert_handled(text: &str) {
    match parse(text) {
        Ok(parsed) => {
            assert_eq!(rule(&parsed.to_string()), parsed, "{text:?}");
            assert!(reading(&parsed, None).ends_with('.'));
        }
        Err(error) => {
            assert!(text.get(error.span.clone()).is_some(), "{text:?}: {error:?}");
            assert!(error.render(text).starts_with("error: "));
            for fix in &error.fixes {
                assert!(parse(fix).is_ok(), "{text:?} was offered {fix:?}");
            }
        }
    }
}

const STATE_RULES: &str = "NEVER door:open FOR 5m
NEVER freezer:temp > -15 FOR 20m
NEVER (window:open AND heating:on) FOR 10m
NEVER garage:open DURING sunset-sunrise
NEVER 1x hall:motion WHILE away:on
NEVER smoke:alarm
NEVER 2h OF tv:on TODAY ON mon-fri
NEVER TOTAL water:litres > 500 THIS WEEK
NEVER CHANGE IN pipe:temp < -3 WITHIN 10m
NEVER (loft:temp > outside:temp + 8) FOR 1h
NEVER (washer:started UNTIL washer:done) FOR 3h
FOR EACH device, NEVER it:battery < 15
FOR EACH #door, NEVER it:open FOR 5m
FOR EACH plant*, it:* EXPECT it:* WITHIN 1d
kitchen:motion EXPECT kitchen:motion WITHIN 4h DURING 08:00-22:00 WHILE NOT away:on
door:locked AFTER NOT stove:on NOW WHILE (a:on OR DURING 22:00-06:00)
exercise ON 4 DAYS
AVERAGE bedroom:co2 < 1000";

fn with_typo(mut text: String, at: usize, cut: usize, piece: &str) -> String {
    let start = text.floor_char_boundary(at % text.len());
    text.replace_range(start..text.floor_char_boundary(start + cut), piece);
    text
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn printing_round_trips(tree in any_rule()) {
        prop_assert_eq!(parse(&tree.to_string()), Ok(tree));
    }

    #[test]
    fn a_rule_with_states_and_a_typo_is_handled(text in select(STATE_RULES.lines().collect::<Vec<_>>()), at in any::<usize>(), cut in 0..6_usize, piece in piece()) {
        assert!(parse(text).is_ok(), "{text}");
        assert_handled(text);
        assert_handled(&with_typo(text.to_owned(), at, cut, piece));
    }

    #[test]
    fn any_run_of_pieces_is_handled(pieces in vec((piece(), select(vec![" ", " ", ""])), 0..10)) {
        assert_handled(&pieces.iter().flat_map(|(piece, gap)| [*piece, *gap]).collect::<String>());
    }

    #[test]
    fn a_rule_with_a_typo_is_handled(tree in any_rule(), at in any::<usize>(), cut in 0..6_usize, piece in piece()) {
        assert_handled(&with_typo(tree.to_string(), at, cut, piece));
    }
}
