use super::*;
use crate::language::Rule;
use crate::model::{ContractSpec, Frequency, Time};

fn contracts(file: &str) -> Result<Vec<(ContractSpec, Rule)>, Invalid> {
    read_contracts(&mut Cursor::new(file), &options(""), &berlin())
}

#[test]
fn one_object_an_array_and_a_page_of_the_api_are_all_read() {
    let one = r#"{"id": 4, "name": "x", "conditions": "a", "frequency": " Daily", "start_time": "15.01.2025 1:00 PM"}"#;
    let expected = ContractSpec {
        frequency: Some(Frequency::Daily),
        start_time: Some(Time(1_736_942_400_000)),
        ..ContractSpec::new("x", "a")
    };
    for file in [
        one.to_owned(),
        format!("\u{FEFF}[\r\n{one},\r\n]"),
        format!(r#"{{"items": [{one}], "next": null}}"#),
    ] {
        assert_eq!(contracts(&file).unwrap()[0].0, expected);
        assert_eq!(holds_contracts(&mut Cursor::new(file), &options("")), Ok(true));
    }
    for events in [r#"{"event_type": "a"}"#, "name,conditions", "{"] {
        assert_eq!(holds_contracts(&mut Cursor::new(events), &options("")), Ok(false));
    }
}

#[test]
fn a_refusal_names_the_line_and_the_contract() {
    let good = r#"{"name": "x", "conditions": "a AFTER b"}"#;
    for (second, message) in [
        (good, "Line 2: The name \"x\" is already used on line 1."),
        (
            r#"{"name": "y", "conditions": "a AFTR b"}"#,
            "Line 2: Contract \"y\": `AFTR` is not a keyword.",
        ),
        (
            r#"{"name": "y", "condition": "a"}"#,
            "Line 2: Contract \"y\": A contract has no field `condition`.",
        ),
        (
            r#"{"name": "y", "end_time": "1/2/2025"}"#,
            "Line 2: Contract \"y\": `end_time`: \"1/2/2025\" could be",
        ),
        (r#"{"conditions": "a AFTER b"}"#, "Line 2: `name` is required"),
    ] {
        let refusal = contracts(&format!("[{good},\n{second}]")).unwrap_err().message;
        assert!(refusal.starts_with(message), "{refusal}");
    }
    assert!(contracts("a AFTER b").unwrap_err().message.contains("This is not JSON"));
}

#[test]
fn a_contract_is_saved_after_those_that_it_names() {
    let file = [
        ("top", "KEPT 'mid' AND KEPT 'low'"),
        ("loop", "KEPT 'loop'"),
        ("mid", "KEPT 'low'"),
        ("low", "KEPT 'elsewhere'"),
    ]
    .map(|(name, rule)| {
        format!(r#"{{"name": "{name}", "conditions": "a AFTER {}"}}"#, rule.replace('\'', "\\\""))
    });
    let ordered = in_saving_order(contracts(&file.concat()).unwrap());
    assert_eq!(
        ordered.iter().map(|spec| &spec.name).collect::<Vec<_>>(),
        ["low", "mid", "top", "loop"]
    );
}

#[test]
fn the_encoding_of_a_log_does_not_garble_contracts_in_unicode() {
    let file = r#"{"name": "Игры", "conditions": "игра AFTER зарядка"}"#;
    for bytes in [file.as_bytes(), &encoding_rs::WINDOWS_1251.encode(file).0] {
        let options = options("--encoding windows-1251");
        let read = read_contracts(&mut Cursor::new(bytes), &options, &berlin()).unwrap();
        assert_eq!(read[0].0, ContractSpec::new("Игры", "игра AFTER зарядка"));
    }
}

#[test]
fn a_misnamed_rule_is_still_a_contracts_and_the_weather_is_not() {
    let holds = |file: &str| holds_contracts(&mut Cursor::new(file), &options("")).unwrap();
    assert!(holds(r#"[{"name": "x", "rule": "a AFTER b"}]"#));
    assert!(!holds(r#"{"time": "2025-01-15", "activity": "run", "conditions": "rain"}"#));
}
