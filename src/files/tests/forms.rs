//! Whole files, saved in one way and another.

use encoding_rs::{WINDOWS_1251, WINDOWS_1252};

use super::*;
use crate::model::Time;

const CLEAN: &str =
    "timestamp,event_type,value\n2025-01-15 13:00,küche:tür,\n2025-01-16 07:05,temp,-18.5\n";

fn expected() -> Vec<Event> {
    let event = |name, time| Event { source: "import".into(), ..Event::new(name, Time(time)) };
    vec![
        event("küche:tür", 1_736_942_400_000),
        Event { value: Some(-18.5), ..event("temp", 1_737_007_500_000) },
    ]
}

#[test]
fn every_encoding_gives_the_same_events() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let marked = format!("\u{FEFF}{CLEAN}");
    for bytes in [
        CLEAN.into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        WINDOWS_1252.encode(CLEAN).0.into_owned(),
    ] {
        assert_eq!(decode_text(&bytes).unwrap(), CLEAN);
        assert_eq!(without_ids(events(bytes, "")), expected());
    }
}

#[test]
fn another_code_page_is_asked_for_and_not_guessed() {
    let file = WINDOWS_1251.encode("time,event\n2025-01-15,зарядка\n").0;
    assert!(refusal(&file, "").starts_with("Line 2: This is not UTF-8"));
    assert_eq!(events(&file, "--encoding windows-1251")[0].event_type, "зарядка");
    assert!(
        refusal([CLEAN.as_bytes(), b"2025-01-17,t\xFCr\n"].concat(), "").starts_with("Line 4:")
    );
    assert!(refusal(CLEAN, "--encoding klingon").contains("not an encoding"));
    assert!(refusal(b"PK\x03\x04", "").contains("Save the sheet as CSV"));
}

#[test]
fn every_layout_gives_the_same_events() {
    for file in [
        &CLEAN.replace('\n', "\r\n"),
        &CLEAN.replace('\n', "\r"),
        &CLEAN.replace(',', "\t"),
        &CLEAN.replace(',', " ; ").replace('.', ","),
        &CLEAN.replace('\n', ",\n,,,\n  \n"),
        &CLEAN.replace('ü', "u\u{308}"),
        &format!("```csv\n{CLEAN}```"),
        &format!(
            "sep=,\nMy log, January\nExported,2025-02-01\n\n{CLEAN}{}",
            CLEAN.lines().next().unwrap()
        ),
        "\"Value\", \"Event Type\", \"TIME\", x\n, \"küche:tür\", \"2025-01-15 13:00\"\n\"-18,5\", temp, 2025-01-16 07:05, y",
        "Date;Time;Activity;Value (°C)\n15.01.2025;13:00;küche:tür\n16.01.2025 00:00;7:05;temp;-18,5",
        "\ttime\tevent\tvalue\n0\t2025-01-15 13:00\tküche:tür\t\n1\t2025-01-16 07:05\ttemp\t-18.5",
        "Time (UTC),Name,Event,Value\n2025-01-15 12:00,Al,küche:tür\n2025-01-16 06:05,Bo,temp,-18.5",
        "| When | Event | Value |\n|---|---|---|\n| 1/15/2025 1:00 PM | küche:tür | |\n| 1/16/25 7:05 am | temp | -18.5 |",
        r#"{"timestamp": 1736942400, "event_type": "k\u00fcche:tür", "value": null}
           {"value": "-18.5", "rssi": {"a": [1]}, "Event": "temp", "time": "16.01.2025 07:05"}"#,
        r#"// January
           [{"timestamp": "2025-01-15T12:00:00Z", "event_type": "küche:tür"},
            {"timestamp": 1737007500000,
             "event_type": "temp", "value": -1.85e1},
           ]"#,
    ] {
        assert_eq!(without_ids(events(file, "")), expected(), "{file}");
    }
}

#[test]
fn tabs_that_line_cells_up_do_not_shift_them() {
    let file = "Start time   \tEnd time   \tActivity\t\r\n----\t----\t----\r\n\
        2025-01-15 13:00\t\t2025-01-15 14:00\t\tNap\t\t\r\n\
        2025-01-15 15:00 \t2025-01-15 16:00\t\tTea\r\n\
        2025-01-15 17:00\t\t2025-01-15 18:00  \tWalk\r\n\
        2025-01-15 19:00\t\tRead";
    let events = events(file, "");
    assert_eq!(
        events.iter().map(|event| &event.event_type).collect::<Vec<_>>(),
        ["Nap", "Tea", "Walk", "Read"]
    );
    assert_eq!((lines(&events), events[0].timestamp), (vec![3, 4, 5, 6], expected()[0].timestamp));
}

#[test]
fn flags_choose_columns_with_or_without_a_header() {
    let rows = "CMD,open,517525760\nCMD,shut,517525761\n";
    assert!(refusal(rows, "").ends_with("such as --time-column 3 --event-column 1."));
    for (file, flags, first_line) in [
        (rows.to_owned(), "--time-column 3 --event-column 1,2", 1),
        (format!("a,b,t1\n{rows}"), "--time-column 3 --event-column 1,2", 2),
        (format!("Log,of,mine\na,b,c\n{rows}"), "--time-column 3 --event-column 1,2", 3),
        (format!("Art,Was,Wann\n{rows}"), "--time-column wann --event-column art,was", 2),
    ] {
        let events = events(file, flags);
        assert_eq!(
            (events.len(), events[0].id, events[0].event_type.as_str()),
            (2, first_line, "CMD:open")
        );
    }
    assert!(
        refusal(format!("CMD,open,soon\n{rows}"), "--time-column 9 --event-column 1")
            .contains("asks for `9`")
    );
}

#[test]
fn a_refusal_has_the_line_the_cause_and_the_cure() {
    let json = r#"{"time": 1, "event": "a"}"#;
    for (file, start, cure) in [
        ("", "The file is empty", "CSV with a header"),
        (
            "time,was\n2025-01-15,a",
            "Line 1: None of `time`, `was` is known as the event",
            "--event-column",
        ),
        (
            "event,activity,time\na,b,1",
            "Line 1: Both `event` (column 1) and `activity`",
            "--event-column",
        ),
        (
            "time,event\r\n\r\n2025-01-15,a\r\nTotal,1",
            "Line 4: \"Total\" is not a time",
            "--skip-bad-rows",
        ),
        ("time,event\n2025-01-15,", "Line 2: This row has no event type", "Fill it in"),
        ("date,time,event\n2025-01-15 07:00,00:30:00,run", "Line 2: Both", "--time-column"),
        ("time,event\n,a", "Line 2: This row has no time", "Fill it in"),
        ("time,event,value\n2025-01-15,a,1,5", "Line 2: This row has 4 cells", "double quotes"),
        (
            "time,event,value\n2025-01-15,a,warm",
            "Line 2: The value \"warm\"",
            "--value-column none",
        ),
        ("time,event\n1,\"a\n2,b\n", "Line 2: A quote opens here", "Close it"),
        ("time,event,note\n1,a,\"x\n2,b,\"y\"\n", "Line 2: A quote opens here", "Close it"),
        (
            &format!("{json}\n{{\"time\": 2,\n{json}"),
            "Line 2: This is not valid JSON",
            "--skip-bad-rows",
        ),
        (&format!("{json}\n\n7"), "Line 3: Expected a JSON object", "`7`"),
        (&format!("[{json},\n{json}"), "Line 1: The `[` here is never closed", "cut short"),
        (
            &format!("[{json},\n{{\n\"time\" 2}}]"),
            "Line 3: This is not valid JSON",
            "expected `:`, near `\"time\" 2}]`",
        ),
        (
            r#"{"event_type": "a"}"#,
            "Line 1: None of `event_type` is known as the time",
            "`timestamp`",
        ),
        (r#"{"time": 1, "event": ["a"]}"#, "Line 1: The event type must be text", "exercise"),
    ] {
        let message = refusal(file, "");
        assert!(message.starts_with(start) && message.contains(cure), "{file}: {message}");
    }
}

#[test]
fn whatever_is_passed_over_is_noted() {
    let file = format!("My log\ntime,event\n{}01/02/2025,a\n13/02/2025,b", "soon,a\n".repeat(21));
    let (events, notes) = read(file, "--skip-bad-rows").unwrap();
    assert_eq!((lines(&events), notes.len()), (vec![24, 25], 22));
    assert_eq!(notes[0], "Passed over the text above the table, from line 1: My log");
    assert!(notes[1].starts_with("Skipped line 3: \"soon\" is not a time."));
    assert_eq!(notes[21], "Skipped 21 bad rows in all.");
}

#[test]
fn rows_keep_their_lines_wherever_the_reading_window_ends() {
    let table = |padding: &str| format!("time,event,note\r\n1,a,{padding}\r\n");
    let objects = |padding: &str| format!("{{\"time\":1,\"event\":\"a\",\"x\":\"{padding}\"}}\n");
    for (first, row, expected) in [
        (&table as &dyn Fn(&str) -> String, "2,ü,\"x\"\"\r\ny\"\r\n", [2, 3, 5]),
        (&objects, "{\"time\":-2.5e0,\r\n\"event\":\"ü\"}\n", [1, 2, 4]),
    ] {
        for shift in 0..=row.len() {
            let padding = " ".repeat(64 * 1024 - first("").len() - shift);
            let events = events([&first(&padding), row, row].concat(), "");
            assert_eq!(
                (lines(&events), events[1].event_type.as_str()),
                (expected.to_vec(), "ü"),
                "{shift}"
            );
        }
    }
}

#[test]
fn a_file_with_no_line_ends_is_refused_before_it_fills_memory() {
    assert!(refusal("x".repeat(1_200_000), "").contains("over 1 MB"));
}
