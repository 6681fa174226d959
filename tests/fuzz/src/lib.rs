//! What must hold for any input to the readers of untrusted bytes.
//!
//! The library exports only `run`, so the modules are included by path.

#![allow(dead_code, unused_imports, reason = "most of each included module is not fuzzed")]

#[path = "../../../src/backup/mod.rs"]
mod backup;
#[path = "../../../src/files/mod.rs"]
mod files;
#[path = "../../../src/language/mod.rs"]
mod language;
#[path = "../../../src/model/mod.rs"]
mod model;
#[path = "../../../src/sensors"]
mod sensors {
    mod change;
    pub mod mapper;
    pub mod mapping;
    mod payload;
}
#[path = "../../../src/store/mod.rs"]
mod store;

use std::convert::Infallible;
use std::io::{Cursor, Write};

use flate2::{Compression, write::GzEncoder};

use crate::files::{ExportFormat, Exporter, Log, ReadOptions};
use crate::model::{Event, Time, TimeZone, Verdict};
use crate::sensors::mapper::{Mapper, Sample};
use crate::sensors::mapping::Mapping;
use crate::store::codec::{Row, Rows};
use crate::store::disk::Area;

fn zone() -> TimeZone {
    model::find_zone("America/New_York").unwrap()
}

/// A rule prints as text that parses to the same tree, and each offered fix parses.
pub fn read_rule(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    match language::parse(text) {
        Ok(rule) => {
            language::reading(&rule, None);
            language::advice(&rule, None, &["exercise", "gaming:chess"]);
            serde_json::to_string(&language::tree_json(&rule)).unwrap();
            match language::parse(&rule.to_string()) {
                Ok(again) => assert_eq!(again, rule),
                // Printing gives each term its group's window, which can pass a limit.
                Err(error) => assert!(error.message.contains("Split "), "{error}"),
            }
            language::rename_kept(text, "x", "y");
        }
        Err(error) => {
            assert!(text.get(error.span.clone()).is_some());
            error.render(text);
            assert!(error.fixes.iter().all(|fix| language::parse(fix).is_ok()));
        }
    }
}

/// Whatever is read as events survives an export unchanged. The first byte chooses the flags.
pub fn read_file(input: &[u8]) {
    let Some((flags, file)) = input.split_first() else { return };
    let options = ReadOptions {
        skip_bad_rows: flags & 1 != 0,
        time_column: (flags & 2 != 0).then(|| "1".to_owned()),
        event_column: (flags & 4 != 0).then(|| "2,3".to_owned()),
        ..ReadOptions::default()
    };
    if let Ok(contracts) = files::read_contracts(&mut Cursor::new(file), &options, &zone()) {
        assert_eq!(contracts.len(), files::in_saving_order(contracts).len());
    }
    let Some(events) = events_of(file, &options).filter(|events| !events.is_empty()) else {
        return;
    };
    for format in [ExportFormat::Csv, ExportFormat::Jsonl] {
        let mut exporter = Exporter::new(format, zone());
        let mut exported = exporter.opening().into_bytes();
        exporter.write(&events, &mut exported).unwrap();
        assert_eq!(events_of(&exported, &ReadOptions::default()).as_ref(), Some(&events));
    }
}

fn events_of(file: &[u8], options: &ReadOptions) -> Option<Vec<Event>> {
    let mut events = Vec::new();
    let mut log = Log::open(Cursor::new(file), options, &zone()).ok()?;
    let read = log.read::<Infallible>(&mut |event| {
        events.push(Event { id: 0, ..event });
        Ok(())
    });
    read.ok().map(|_| events)
}

/// Each event is one that a live sender could have sent. The first line is the mapping, and each
/// other line a payload.
pub fn read_mapping(input: &[u8]) {
    let mut lines = input.split(|byte| *byte == b'\n');
    let mapping = model::from_json(lines.next().unwrap_or_default()).and_then(Mapping::tidied);
    let Ok(mapping) = mapping else { return };
    let (mut mapper, zone) = (Mapper::new(mapping, "fuzz", "#"), zone());
    for (second, payload) in (0..).zip(lines) {
        let now = Time(1_736_966_722_000 + second * 1000);
        let sample = Sample { topic: "t", payload, replayed: second == 3, now, zone: &zone };
        for event in mapper.read(sample).into_iter().filter_map(|outcome| outcome.event.ok()) {
            assert!(
                !event.event_type.is_empty() && Event::check_live_type(&event.event_type).is_ok()
            );
            assert!(event.value.is_none_or(f64::is_finite));
            assert!(
                event.description.is_none_or(|text| text.len() <= model::limits::DESCRIPTION_BYTES)
            );
        }
    }
}

/// A backup that has lost its end is never taken for whole.
///
/// The input is compressed here, as a mutation of compressed bytes would only test the checksum.
pub fn read_backup(input: &[u8]) {
    backup::check(input).ok();
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(input).unwrap();
    let compressed = encoder.finish().unwrap();
    if backup::check(&compressed[..]).is_ok() {
        assert!(backup::check(&compressed[..compressed.len() - 1]).is_err());
    }
}

/// Whatever is read as rows is written as rows that read the same.
pub fn read_store(input: &[u8]) {
    fn rows<T: Row>(input: &[u8]) {
        let Some(written) = Rows::read::<T>(input).map(|items| Rows::of(&items)) else { return };
        assert_eq!(Rows::of(&Rows::read::<T>(&written).unwrap()), written);
    }
    rows::<Event>(input);
    rows::<Verdict>(input);
    postcard::from_bytes::<store::summary::Summary>(input).ok();
    postcard::from_bytes::<store::writer::State>(input).ok();
    let entry = |value: &[u8]| postcard::from_bytes::<store::writer::Entry>(value).ok();
    entry(input);
    store::disk::single_value(input, |value| Some((Area::Journal.numbered(0), entry(value)?)));
}
