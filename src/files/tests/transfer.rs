//! Exports that read back unchanged, and imports that add nothing twice.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::model::{
    EventInput, EventQuery, History, Priority, StoreResult, Time, Verdict, Visitor, text,
};

fn exported(events: &[Event], format: ExportFormat) -> Vec<u8> {
    let mut exporter = Exporter::new(format, berlin());
    let mut file = exporter.opening().into_bytes();
    events.chunks(2).for_each(|some| exporter.write(some, &mut file).unwrap());
    [file, exporter.closing().into()].concat()
}

fn awkward(extra: &[&'static str]) -> impl Strategy<Value = String> + use<> {
    let pieces = [
        "=", "+", "-", "@", "'", "\"", ",", ";", " ", "[", "]", "ü", "1", "null", "```", "\u{FEFF}",
    ];
    vec(select([&pieces, extra].concat()), 1..5)
        .prop_map(|pieces| text::normalise(&pieces.concat()).into_owned())
        .prop_filter("text is not blank", |text| !text.is_empty())
}

fn event() -> impl Strategy<Value = Event> {
    let lines = || proptest::option::of(awkward(&["\n", "\r\n", "\t", "\0"]));
    let value = proptest::option::of(prop_oneof![Just(1.234), proptest::num::f64::NORMAL]);
    let plain = (
        awkward(&[]),
        0..4_000_000_000_000_i64,
        lines(),
        vec(awkward(&[]), 0..3),
        value,
        lines(),
        awkward(&[]),
    )
        .prop_map(|(name, time, description, tags, value, key, source)| {
            let input = EventInput {
                timestamp: Some(Time(time)),
                description,
                tags,
                value,
                key,
                ..EventInput::of_type(name)
            };
            input.checked(&source.into()).unwrap()
        });
    let violation = (awkward(&[]), lines(), awkward(&[]), any::<bool>()).prop_map(
        |(contract, message, because, uncertain)| {
            let (contract, priority) = (contract.into(), Priority::High);
            let verdict = Verdict {
                id: 9,
                contract_id: 4,
                contract,
                message,
                because,
                uncertain,
                priority,
                ..Verdict::default()
            };
            verdict.violation_event().unwrap()
        },
    );
    prop_oneof![3 => plain, 1 => violation]
}

struct Stored(Vec<Event>);

impl History for Stored {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()> {
        let _ = self.0.iter().filter(|event| query.matches(event)).try_for_each(visit);
        Ok(())
    }
}

/// Few kinds at few times, so that many are alike.
fn alike_events() -> impl Strategy<Value = Vec<Event>> {
    vec(
        (select(vec!["a", "b"]), 0..3_i64).prop_map(|(name, time)| Event::new(name, Time(time))),
        0..20,
    )
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn an_export_reads_back_unchanged(original in vec(event(), 1..4)) {
        for format in [ExportFormat::Csv, ExportFormat::Jsonl, ExportFormat::Json] {
            prop_assert_eq!(&without_ids(events(exported(&original, format), "")), &original);
        }
    }

    #[test]
    fn no_cell_is_a_formula_whatever_the_separator(original in vec(event(), 1..4)) {
        let without_values: Vec<Event> = original.into_iter().map(|event| Event { value: None, ..event }).collect();
        let file = exported(&without_values, ExportFormat::Csv);
        for separator in *b",;\t" {
            for row in csv::ReaderBuilder::new().delimiter(separator).flexible(true).from_reader(&file[..]).records() {
                prop_assert!(!row.unwrap().iter().any(|cell| cell.starts_with(['=', '+', '-', '@'])));
            }
        }
    }

    #[test]
    fn each_stored_event_answers_for_one_row(stored in alike_events(), file in alike_events()) {
        let mut unclaimed = stored.clone();
        let history = Stored((1..).zip(stored).map(|(id, event)| Event { id, ..event }).collect());
        let mut dedup = Dedup::new(&history);
        file.iter().for_each(|event| dedup.push(event).unwrap());
        let repeats = dedup.finish().unwrap();
        for (row, event) in (0..).zip(&file) {
            let twin = unclaimed.iter().position(|stored| stored == event).map(|place| unclaimed.remove(place));
            prop_assert_eq!(repeats.contains(row), twin.is_some());
        }
        prop_assert_eq!(repeats.count as usize, history.0.len() - unclaimed.len());
    }
}

#[test]
fn an_event_from_the_future_is_not_history() {
    let options = options("");
    let log = Log::open(Cursor::new("time,event\n1,a\n2,a"), &options, &berlin()).unwrap();
    let Stop::Refused(refusal) =
        log.up_to(Time(1000)).read::<Infallible>(&mut |_| Ok(())).unwrap_err();
    assert!(refusal.message.starts_with("Line 3: 1970-01-01T01:00:02.000+01:00 is in the future"));
}
