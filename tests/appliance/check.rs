//! `sentinel parse` and `sentinel check`.

use serde_json::{Value, json};

use crate::support::{Output, run, sentinel};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/examples");

fn parse(args: &[&str]) -> Output {
    run(sentinel().arg("parse").args(args), b"")
}

/// Takes the events on standard input.
fn check(contracts: Value, events: &str, flags: &[&str]) -> Output {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, contracts.to_string()).unwrap();
    let mut command = sentinel();
    run(
        command.args(["check", "--events", "-", "--contracts"]).arg(file.path()).args(flags),
        events.as_bytes(),
    )
}

fn verdicts(output: &Output) -> Vec<Value> {
    output.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn parse_prints_the_tree_or_a_sentence() {
    let output = parse(&["tv AFTER 2x walk WITHIN 6h"]);
    let term = json!({"type": "event_count", "event": "walk", "min_count": 2, "time_window": 6, "unit": "h"});
    assert_eq!(
        (output.status, serde_json::from_str::<Value>(&output.stdout).unwrap()),
        (0, json!({"name": "Generated Contract", "trigger": "tv", "conditions": term}))
    );
    let sentence = parse(&["--explain", "a EXPECT b WITHIN 5m"]).stdout;
    assert_eq!(sentence, "Whenever a happens, b must follow within 5 minutes.\n");
}

#[test]
fn parse_points_at_a_fault_and_offers_the_fix() {
    let output = parse(&["tv AFTER walk WITHIN 2h AND dishes"]);
    assert_eq!((output.status, output.stdout.as_str()), (2, ""));
    assert!(output.stderr.contains("^^^^^^^^^^^^^^\n"), "{}", output.stderr);
    assert!(
        output.stderr.ends_with("try: tv AFTER (walk WITHIN 2h) AND dishes\n"),
        "{}",
        output.stderr
    );
}

#[test]
fn the_example_prints_what_the_manual_shows() {
    let mut command = sentinel();
    command.current_dir(EXAMPLES).args([
        "check",
        "--contracts",
        "contracts.json",
        "--events",
        "events.csv",
    ]);
    let output = run(&mut command, b"");
    assert_eq!((output.status, output.stderr.as_str()), (1, ""));
    assert!(output.stdout.ends_with("3 violations in 9 events.\n"), "{}", output.stdout);
    let manual = std::fs::read_to_string(format!("{EXAMPLES}/../files.md")).unwrap();
    assert!(manual.contains(&output.stdout), "{}", output.stdout);
}

#[test]
fn json_has_every_verdict_in_the_order_of_time_and_then_of_the_file() {
    let events = "time,event\n2025-01-15 18:45,tv\n\n2025-01-15 18:45,walk\n2025-01-15 18:45,tv\n2025-01-15 08:00,tv\n";
    let contract = json!({"name": "Walk first", "conditions": "tv AFTER walk TODAY"});
    let output = check(contract, events, &["--format", "json", "--time-zone", "Europe/Berlin"]);
    let verdicts = verdicts(&output);
    let seen: Vec<Value> =
        verdicts.iter().map(|one| json!([one["at"], one["kept"], one["trigger"]])).collect();
    let expected = [("08:00", false, 6), ("18:45", false, 2), ("18:45", true, 5)]
        .map(|(at, kept, line)| json!([format!("2025-01-15T{at}:00.000+01:00"), kept, {"event_type": "tv", "line": line}]));
    assert_eq!((output.status, seen), (1, expected.to_vec()));
    assert_eq!(verdicts[0]["contract"], "Walk first");
    assert!(verdicts[0]["because"].as_str().unwrap().contains("walk"));
}

#[test]
fn until_judges_what_falls_due_up_to_and_including_it() {
    let contract = json!([{"name": "Shut", "conditions": "open EXPECT shut WITHIN 5m"}]);
    let events = r#"{"event_type": "open", "timestamp": "2025-01-15T10:00:00Z"}"#;
    let status = |flags: &[&str]| check(contract.clone(), events, flags).status;
    assert_eq!(status(&[]), 0);
    assert_eq!(status(&["--until", "2025-01-15 10:04:59.999"]), 0);
    assert_eq!(status(&["--until", "15.01.2025 10:05"]), 1);
}

#[test]
fn a_name_that_the_log_lacks_is_pointed_out() {
    let output = check(
        json!({"name": "x", "conditions": "leaving AFTER Keys"}),
        "time,event\n1,Leaving\n2,Keys",
        &[],
    );
    assert_eq!(
        (output.status, output.stdout.as_str()),
        (0, "x: never judged\n0 violations in 2 events.\n")
    );
    assert_eq!(
        output.stderr,
        "note: \"x\" names `leaving`, which is not in the log. Did you mean `Leaving`?\n"
    );
}

#[test]
fn bad_input_exits_with_2_and_prints_no_verdict() {
    let good = json!({"name": "x", "conditions": "a AFTER b"});
    for (contract, events, flags, cause) in [
        (
            good.clone(),
            "time,event\n1,a\nsoon,b",
            &[][..],
            "standard input: Line 3: \"soon\" is not a time",
        ),
        (good.clone(), "time,event\n1/2/2025,a", &[], "--date-order"),
        (good.clone(), "time,event\n1,a\n\u{1b}[2J,b", &[], "\"\u{FFFD}[2J\" is not a time"),
        (good.clone(), "time,event\n1,a", &["--until", "soon"], "--until: \"soon\" is not a time"),
        (good.clone(), "time,event\n1,a", &["--time-zone", "Paris"], "Europe/Paris"),
        (
            json!({"name": "x", "conditions": "a AFTER 2 b"}),
            "time,event\n1,a",
            &[],
            "`a AFTER 2x b`",
        ),
        (
            json!({"name": "x", "conditions": "a AFTER KEPT \"y\""}),
            "time,event\n1,a",
            &[],
            "Contract \"x\"",
        ),
    ] {
        let output = check(contract, events, flags);
        assert_eq!((output.status, output.stdout.as_str()), (2, ""), "{cause}");
        assert!(output.stderr.contains(cause), "{}", output.stderr);
    }
    for (contracts, cause) in [
        ("-", "Only one of"),
        ("missing.json", "Cannot read missing.json"),
        (EXAMPLES, "directory"),
    ] {
        let output =
            run(sentinel().args(["check", "--events", "-", "--contracts", contracts]), b"");
        assert!(output.status == 2 && output.stderr.contains(cause), "{output:?}");
    }
}

#[test]
fn a_rule_sees_tags_and_values() {
    let events = "time,event,tags,value\n1,run,\"a,sport\",3\n2,tv\n3,run,sport,8\n4,tv";
    let output = check(
        json!({"name": "x", "conditions": "tv AFTER #sport > 5"}),
        events,
        &["--format", "json"],
    );
    assert_eq!(verdicts(&output).iter().map(|one| &one["kept"]).collect::<Vec<_>>(), [false, true]);
}

#[test]
fn a_tag_that_the_log_lacks_and_a_contracts_number_are_pointed_out() {
    let contracts = json!([
        {"name": "x", "conditions": "tv AFTER NOT #sprot"},
        {"name": "y", "conditions": "tv AFTER NOT (contract:invalidation:1 OR contract:invalidation:7 OR #contracts)"},
    ]);
    let output = check(contracts, "time,event,tags\n1,run,sport\n2,tv", &[]);
    assert_eq!(
        output.stderr.lines().collect::<Vec<_>>(),
        [
            "note: \"x\" names `#sprot`, which is not in the log. Did you mean `#sport`?",
            "note: \"y\" names contract 1. Here they are numbered in the file's order, so that is \"x\".",
            "note: \"y\" names contract 7. Here they are numbered in the file's order, so that is none of them.",
        ]
    );
}

#[test]
fn a_violation_in_an_export_is_not_counted_again() {
    let contracts = json!([
        {"name": "Walk", "conditions": "tv AFTER walk"},
        {"name": "Treat", "conditions": "cake AFTER NOT 2x contract:invalidation"},
    ]);
    let events = "time,event,contract\n1,tv\n1,contract:invalidation,Walk\n2,cake\n3,contract:invalidation,Other\n4,cake\n5,walk";
    let output = check(contracts, events, &["--format", "json"]);
    let verdicts = verdicts(&output);
    assert_eq!(verdicts.iter().map(|one| &one["kept"]).collect::<Vec<_>>(), [false, true, false]);
    assert!(output.stderr.starts_with("note: Left out 1 violation "), "{}", output.stderr);
}

#[test]
fn a_row_that_spells_a_name_another_way_is_pointed_out() {
    let contract = json!({"name": "x", "conditions": "tv AFTER walk"});
    assert_eq!(
        check(contract, "time,event\n1,Walk.\n2,tv\n3,walk", &[]).stderr,
        "note: \"x\" names `walk`, so the log's `Walk.` does not count. Spell them alike if it should.\n"
    );
}

#[test]
fn hours_that_are_read_as_a_name_are_pointed_out() {
    let rule = "tv AFTER NOT 22:00-06:00";
    for output in
        [parse(&[rule]), check(json!({"name": "x", "conditions": rule}), "time,event\n1,tv", &[])]
    {
        assert_eq!(output.status, 0);
        assert!(output.stderr.ends_with("write `DURING 22:00-06:00`.\n"), "{}", output.stderr);
    }
}

/// Each event that a log gives, as a forbidden one: its day, time, name and value.
fn events_of(log: &str, names: &[&str]) -> (Vec<String>, String) {
    let contracts =
        names.iter().map(|name| json!({"name": name, "conditions": format!("NEVER {name}*")}));
    let output = check(contracts.collect(), log, &["--format", "json"]);
    let said = |verdict: &Value| {
        format!(
            "{} {}",
            &verdict["at"].as_str().unwrap()[8..10],
            verdict["because"].as_str().unwrap()
        )
    };
    (verdicts(&output).iter().map(said).collect(), output.stderr)
}

#[test]
fn an_entitys_state_is_a_value_or_a_word_and_no_column_is_dropped_in_silence() {
    let log = "entity_id,state,last_changed,area\nsensor.t,11.5,2025-01-15 10:00,hall\n\
        sensor.t,unavailable,2025-01-15 11:00,\nswitch.pump,on,2025-01-15 12:00,\n";
    let (events, notes) = events_of(log, &["s"]);
    assert_eq!(
        events,
        [
            "15 sensor.t happened at 10:00, with the value 11.5.",
            "15 switch.pump:on happened at 12:00."
        ]
    );
    assert!(notes.contains("Passed over `area`."), "{notes}");
}

#[test]
fn a_column_for_each_series_or_habit_gives_an_event_for_each_filled_cell() {
    let habits =
        "Date,Read,Run,\n2025-01-16,YES_MANUAL,1,\n2025-01-15,-1,2,\n2025-01-14,YES_AUTO,5500,\n";
    let expected = [
        "14 Run happened at 00:00, with the value 5.5.",
        "15 Run happened at 00:00.",
        "16 Read happened at 00:00.",
    ];
    assert_eq!(events_of(habits, &["R"]).0, expected);

    let sheet = "Time;room (°C);rain;run\n2025-01-15 10:00;21,5 °C;;x\n2025-01-15 11:00;;0;\n";
    let expected = [
        "15 room happened at 10:00, with the value 21.5.",
        "15 run happened at 10:00.",
        "15 rain happened at 11:00, with the value 0.",
    ];
    assert_eq!(events_of(sheet, &["r"]).0, expected);
    assert!(
        events_of("time,room\n1736942400000000000,2\n", &["r"]).0[0]
            .starts_with("15 room happened")
    );
    assert!(
        events_of("time,room\n2025-01-15,2\n2025-01-16,warm\n", &["r"])
            .1
            .contains("\"warm\" under `room`")
    );
}
