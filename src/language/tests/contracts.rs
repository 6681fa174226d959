use super::*;
use crate::model::{ContractSpec, Frequency, Invalid};

fn checked(rule: &str, trigger: Option<&str>, frequency: Option<Frequency>) -> Result<(), Invalid> {
    let trigger_event = trigger.map(str::to_owned);
    parse_contract(ContractSpec { trigger_event, frequency, ..ContractSpec::new("x", rule) })
        .map(drop)
}

#[test]
fn a_trigger_event_must_be_the_rules_own() {
    for (rule, trigger) in [
        ("a AFTER b", "a"),
        ("a AFTER b", ""),
        ("a AFTER b", "null"),
        ("\"front door\" AFTER b", "front door"),
        ("a:* AFTER b", "a:*"),
        ("t > 5 EXPECT b WITHIN 1h", "t>5"),
        ("t > 5 EXPECT b WITHIN 1h", "t"),
    ] {
        assert_eq!(checked(rule, Some(trigger), None), Ok(()), "{rule}");
    }
    let refusal = checked("a AFTER b", Some("A"), None).unwrap_err();
    assert_eq!(
        (refusal.field.unwrap().as_str(), refusal.suggestions),
        ("trigger_event", vec!["a".to_owned()])
    );
    assert_eq!(checked("b TODAY", Some("a"), None).unwrap_err().suggestions, ["a AFTER b TODAY"]);
}

#[test]
fn a_contract_is_judged_in_exactly_one_way() {
    let daily = Some(Frequency::Daily);
    assert_eq!(checked("label AFTER b", Some("null"), daily), Ok(()));
    assert_eq!(checked("b", None, daily), Ok(()));
    for (rule, trigger, frequency, other) in [
        ("a AFTER b", Some("a"), daily, "`trigger_event`"),
        ("a EXPECT b WITHIN 1h", None, daily, "EXPECT"),
        ("b", None, None, "neither a trigger"),
    ] {
        let message = checked(rule, trigger, frequency).unwrap_err().message;
        assert!(message.contains("`frequency`") && message.contains(other), "{message}");
    }
}

#[test]
fn a_bad_rule_is_refused_on_its_field_with_its_fix() {
    let refusal = checked("a AFTR b", None, None).unwrap_err();
    assert_eq!(
        refusal.message,
        "`AFTR` is not a keyword. Write `AFTER`. Did you mean `a AFTER b`?"
    );
    assert_eq!(
        (refusal.field.unwrap().as_str(), refusal.suggestions),
        ("conditions", vec!["a AFTER b".to_owned()])
    );
}

#[test]
fn a_rename_touches_only_the_kept_names() {
    let renamed =
        rename_kept("\"old\"  after kept “old” or KEPT \"older\"", "old", "the \"new\" \\");
    assert_eq!(renamed, r#""old"  after kept "the \"new\" \\" or KEPT "older""#);
    assert_eq!(rule(&renamed).kept_names(), ["the \"new\" \\", "older"]);
}
