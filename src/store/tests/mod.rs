use std::path::Path;

use super::*;
use crate::model::*;

mod concurrency;
mod history;
mod memory;
mod opening;
mod retention;

pub const NOTES: Table = Table("notes");
const DEVICES: [&str; 2] = ["front_door", "küche"];

/// An event with a seeded mix of every field.
pub fn event(id: u64, time: i64, random: &mut fastrand::Rng) -> Event {
    let types = ["door:open", "door:closed", "exercise", "küche:temp"];
    Event {
        id,
        description: (random.u8(..8) == 0).then(|| format!("note {}", random.u32(..))),
        tags: ["health", "notification"]
            .into_iter()
            .filter(|_| random.u8(..9) == 0)
            .map(Into::into)
            .collect(),
        value: random.bool().then(|| f64::from(random.i8(..)) / 2.0),
        source: "test".into(),
        imported: id.is_multiple_of(3),
        key: (random.u8(..4) == 0).then(|| format!("key {id}")),
        ..Event::new(types[random.usize(..types.len())], Time(time))
    }
}

pub fn verdict(id: u64, time: i64, random: &mut fastrand::Rng) -> Verdict {
    let trigger = Trigger::from(&event(id, time - 7, random));
    let evidence = Evidence {
        term: "2x exercise".into(),
        holds: random.bool(),
        needed: "2 × exercise".into(),
        found: format!("{}", random.u8(..)),
        from: random.bool().then_some(Time(time - 9_000)),
        times: (0..random.i64(0..3)).map(|back| Time(time - back)).collect(),
    };
    Verdict {
        id,
        contract_id: random.u64(1..4),
        contract: "Gaming".into(),
        device: DEVICES.get(random.usize(..40)).map(|&name| name.into()),
        kind: codec::KINDS[random.usize(..4)],
        at: Time(time),
        kept: random.u8(..5) > 0,
        because: format!("Needed 2 × exercise; found {}.", random.u8(..)),
        trigger: random.bool().then_some(trigger),
        evidence: vec![evidence; random.usize(..3)],
        priority: Priority::ALL[random.usize(..4)],
        message: random.bool().then(|| "No games".into()),
        event_id: random.bool().then_some(id),
        downtime: random.bool().then_some(Millis::HOUR),
        uncertain: random.bool(),
    }
}

pub fn commit_events(writer: &mut StoreWriter, events: Vec<Event>) {
    writer.commit(&Commit { events, ..Commit::default() }).unwrap();
}

pub fn commit_record(writer: &mut StoreWriter, record: RecordWrite) {
    writer.commit(&Commit { records: vec![record], ..Commit::default() }).unwrap();
}

/// Events of one type, a second apart from the time of their id.
pub fn ticks(ids: std::ops::RangeInclusive<u64>) -> Vec<Event> {
    ids.map(|id| Event { id, ..Event::new("tick", Time(id as i64 * 1000)) }).collect()
}

pub fn scan(store: &Store, query: &EventQuery<'_>) -> Vec<Event> {
    let mut events = Vec::new();
    let mut visit = |event: &Event| {
        events.push(event.clone());
        Scan::Continue(())
    };
    store.scan_events(query, &mut visit).unwrap();
    events
}

pub fn everything(order: Order) -> EventQuery<'static> {
    EventQuery { any_of: None, range: Position::FIRST..Position::LAST, order }
}

pub fn reopen(writer: StoreWriter, folder: &Path) -> StoreWriter {
    drop(writer);
    open(folder).unwrap()
}
