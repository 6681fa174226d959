use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::model::{ClockRange, Comparison, Millis, Operator, Pattern, Selector, text};

const PIECES: &str = "AFTER EXPECT WITHIN TODAY SINCE AND OR NOT DURING ON KEPT aftr no ( ( ) ) a b küche 睡 \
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
        1 => (0..1440_u16, 1..1440_u16).prop_map(|(start, length)| Condition::During(ClockRange { start, end: (start + length) % 1440 })),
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
        3 => (proptest::option::of(selector()), condition()).prop_map(|(trigger, condition)| Rule::After { trigger, condition }),
        1 => (selector(), goal, duration()).prop_map(|(trigger, goal, within)| Rule::Expect { trigger, goal, within }),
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

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn printing_round_trips(tree in any_rule()) {
        prop_assert_eq!(parse(&tree.to_string()), Ok(tree));
    }

    #[test]
    fn any_run_of_pieces_is_handled(pieces in vec((piece(), select(vec![" ", " ", ""])), 0..10)) {
        assert_handled(&pieces.iter().flat_map(|(piece, gap)| [*piece, *gap]).collect::<String>());
    }

    #[test]
    fn a_rule_with_a_typo_is_handled(tree in any_rule(), at in any::<usize>(), cut in 0..6_usize, piece in piece()) {
        let mut text = tree.to_string();
        let start = text.floor_char_boundary(at % text.len());
        text.replace_range(start..text.floor_char_boundary(start + cut), piece);
        assert_handled(&text);
    }
}
