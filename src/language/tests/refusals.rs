use super::*;
use crate::language::error::ParseError;

/// Each case is a rule with its fault between `«»`, the message, and then each fix.
const CASES: &str = include_str!("refusals.txt");

#[test]
fn each_refusal_has_its_place_its_words_and_its_fixes() {
    for case in CASES.split("\n\n") {
        let text = case.lines().next().unwrap().replace(['«', '»'], "");
        let ParseError { span, message, fixes } = parse(&text).unwrap_err();
        let (before, after) = (&text[..span.start], &text[span.end..]);
        let mut lines = vec![format!("{before}«{}»{after}", &text[span]), message];
        lines.extend(fixes.iter().map(|fix| format!("fix: {fix}")));
        assert_eq!(lines.join("\n"), case.trim_end());
    }
}

#[test]
fn a_terminal_gets_a_pointer_and_the_fixes() {
    let text = "睡眠 AFTER b AND c OR d";
    let expected = "\
error: AND and OR are mixed here, which can be read in two ways. Add brackets to say which.
 |
 | 睡眠 AFTER b AND c OR d
 |                    ^^
 |
 = try: 睡眠 AFTER (b AND c) OR d
 = or: 睡眠 AFTER b AND (c OR d)";
    assert_eq!(parse(text).unwrap_err().render(text), expected);
}

#[test]
fn an_empty_rule_gets_an_example() {
    for text in ["", " \n"] {
        assert!(
            parse(text).unwrap_err().message.starts_with("The rule is empty. Write one such as")
        );
    }
}
