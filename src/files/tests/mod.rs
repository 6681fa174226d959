mod cells;
mod contracts;
mod forms;
mod transfer;

use std::convert::Infallible;
use std::io::Cursor;

use clap::Parser;

use super::*;
use crate::model::{Event, Invalid, TimeZone, find_zone};

fn berlin() -> TimeZone {
    find_zone("Europe/Berlin").unwrap()
}

fn options(flags: &str) -> ReadOptions {
    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        options: ReadOptions,
    }
    Flags::parse_from(["test"].into_iter().chain(flags.split_whitespace())).options
}

/// The events and the notes.
fn read(file: impl AsRef<[u8]>, flags: &str) -> Result<(Vec<Event>, Vec<String>), Invalid> {
    let (options, mut events) = (options(flags), Vec::new());
    let notes =
        Log::open(Cursor::new(file), &options, &berlin())?.read::<Infallible>(&mut |event| {
            events.push(event);
            Ok(())
        });
    notes.map(|notes| (events, notes)).map_err(|Stop::Refused(refusal)| refusal)
}

#[track_caller]
fn events(file: impl AsRef<[u8]>, flags: &str) -> Vec<Event> {
    read(file, flags).unwrap().0
}

#[track_caller]
fn refusal(file: impl AsRef<[u8]>, flags: &str) -> String {
    read(file, flags).unwrap_err().message
}

fn without_ids(events: Vec<Event>) -> Vec<Event> {
    events.into_iter().map(|event| Event { id: 0, ..event }).collect()
}

fn lines(events: &[Event]) -> Vec<u64> {
    events.iter().map(|event| event.id).collect()
}
