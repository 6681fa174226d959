//! Rebuilds a damaged store from the backups and all that can still be read, and says what is lost.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;

use super::shelf::{self, Place, Shelf};
use crate::backup::{BackupError, Entry, Reach, Reader, Summary};
use crate::model::text::counted;
use crate::model::{Event, Position, Priority, Scan, Time, TimeZone, Verdict};
use crate::pipeline::{Loss, state};
use crate::store::{self, RawRecord, RecordLayer, Salvage, Staging, StoreError};

pub const REPAIRED: &str = "sentinel:store_repaired";
const COMMIT_ITEMS: usize = 2_000;

/// The new store, and how far each of its logs has come.
struct Rebuilt {
    staging: Staging,
    events: Vec<Event>,
    verdicts: Vec<Verdict>,
    failure: Option<StoreError>,
}

impl Rebuilt {
    fn add(&mut self, entry: Entry) -> Scan {
        match entry {
            Entry::Event(event) => self.events.push(event),
            Entry::Verdict(verdict) => self.verdicts.push(*verdict),
            Entry::Record(_) => {}
        }
        if self.events.len() + self.verdicts.len() >= COMMIT_ITEMS {
            self.failure = self.commit().err();
        }
        if self.failure.is_some() { Scan::Break(()) } else { Scan::Continue(()) }
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        self.failure.clone().map_or(Ok(()), Err)?;
        self.staging.append(&std::mem::take(&mut self.events), &std::mem::take(&mut self.verdicts))
    }
}

/// The ids that one log skips, with the times on either side.
struct Gaps {
    last: Position,
    found: Vec<(u64, u64, Loss)>,
}

impl Gaps {
    fn after(id: u64, time: Time) -> Self {
        Self { last: Position { time, id }, found: Vec::new() }
    }

    fn meet(&mut self, next: Position) {
        let last = std::mem::replace(&mut self.last, next);
        if next.id > last.id + 1 {
            let loss = Loss { from: last.time.min(next.time), to: last.time.max(next.time) };
            self.found.push((next.id - 1, next.id - last.id - 1, loss));
        }
    }

    /// How many are lost, and when. What is missing up to the id `sure` was removed on purpose.
    fn lost(mut self, sure: u64, last_known: u64, now: Time) -> (u64, Vec<Loss>) {
        self.last.id = self.last.id.max(sure);
        self.meet(Position { time: now, id: last_known + 1 });
        self.found.retain(|(last_missing, ..)| *last_missing > sure);
        (
            self.found.iter().map(|(_, count, _)| count).sum(),
            self.found.iter().map(|(.., loss)| *loss).collect(),
        )
    }
}

/// Checking a file system can take a whole folder, and a new store would hide that loss.
pub fn missing_store(data_dir: &Path) -> Option<String> {
    let shelf = Shelf::in_data_folder(data_dir);
    let was_used = shelf.settings().exists() || !shelf.places().is_empty();
    (was_used && store::is_absent(data_dir)).then(|| "its folder is missing or empty".to_owned())
}

/// Leaves the new store to be opened. The damaged one is kept as it is.
pub fn repair(data_dir: &Path, cause: &str, now: Time, zone: &TimeZone) -> Result<(), BackupError> {
    let (lock, shelf) = (store::lock(data_dir)?, Shelf::in_data_folder(data_dir));
    let salvage = Salvage::open(&lock)?;
    let mut new = Rebuilt {
        staging: Staging::begin(data_dir)?,
        events: Vec::new(),
        verdicts: Vec::new(),
        failure: None,
    };
    let series = sound_series(&shelf);
    let (backed_up, since) = series
        .last()
        .map_or((Reach::default(), Time::MIN), |(_, last)| (last.reach, last.taken_at));
    let mut layers = salvage.record_layers();
    let mut backups_records = None;
    for (place, _) in &series {
        backups_records = Some(read(&shelf.path(*place), &mut |entry| new.add(entry))?);
    }
    layers.extend(backups_records);
    let copy = shelf::verify(&shelf.settings()).ok().map(|(_, copy)| copy.reach);
    if copy.is_some() {
        layers.push(read(&shelf.settings(), &mut |_| Scan::Continue(()))?);
    }
    let (mut events, mut verdicts) =
        (Gaps::after(backed_up.event, since), Gaps::after(backed_up.verdict, since));
    let sure_event = salvage.events(backed_up.event, &mut |event| {
        events.meet(event.position());
        new.add(Entry::Event(event.clone()))
    });
    let sure_verdict = salvage.verdicts(backed_up.verdict, &mut |verdict| {
        verdicts.meet(verdict.position());
        new.add(Entry::Verdict(Box::new(verdict.clone())))
    });

    let [noted_event, noted_verdict] = salvage.last_ids().unwrap_or_default();
    let copy = copy.unwrap_or_default();
    let last_event = events.last.id.max(sure_event).max(noted_event).max(copy.event);
    let last_verdict = verdicts.last.id.max(sure_verdict).max(noted_verdict).max(copy.verdict);
    let end_is_known = salvage.last_ids().is_some() || salvage.reaches_the_end();
    let open_end = (!end_is_known).then_some(Loss { from: events.last.time.min(now), to: now });
    let (lost_events, spans) = events.lost(sure_event, last_event, now);
    let (lost_verdicts, more_spans) = verdicts.lost(sure_verdict, last_verdict, now);
    let loss = spans
        .into_iter()
        .chain(more_spans)
        .chain(open_end)
        .reduce(|a, b| Loss { from: a.from.min(b.from), to: a.to.max(b.to) });
    let has_settings = layers.iter().any(|layer| layer.is_whole);
    let mut records = newest_records(layers);
    loss.into_iter().for_each(|loss| loss.add_to(&mut records));

    let words = account(cause, loss, [lost_events, lost_verdicts], has_settings, zone);
    tracing::error!("{words}");
    let mut notice = Event { id: last_event + 1, ..Event::notice(REPAIRED, words, now) };
    notice.add_tag(Priority::Critical.name());
    new.events.push(notice);
    new.commit()?;
    new.staging.replace_records(records, last_event + 1, last_verdict)?;
    new.staging.finish()?;
    tracing::info!("The damaged files are kept in {}", store::keep_damaged(&lock)?.display());
    Ok(store::apply_staged(&lock).map(drop)?)
}

/// The newest series of which anything can be read.
fn sound_series(shelf: &Shelf) -> Vec<(Place, Summary)> {
    let wholes = shelf.places().into_iter().rev().filter(|(_, part)| *part == 0);
    wholes
        .map(|(series, _)| shelf.sound_part_of(series))
        .find(|parts| !parts.is_empty())
        .unwrap_or_default()
}

/// Gives a file's history to `visit`, and returns its records.
fn read(path: &Path, visit: &mut dyn FnMut(Entry) -> Scan) -> Result<RecordLayer, BackupError> {
    let (mut reader, mut records) = (Reader::new(File::open(path)?)?, Vec::new());
    while let Some(entry) = reader.next_entry()? {
        match entry {
            Entry::Record(record) => records.push(record),
            item => drop(visit(item)),
        }
    }
    Ok(RecordLayer::whole(records))
}

fn newest_records(mut layers: Vec<RecordLayer>) -> Vec<RawRecord> {
    // Of one instant, a change is laid over a whole set, which may be from just before it.
    layers.sort_by_cached_key(|layer| (state::time_of(layer), !layer.is_whole));
    let mut all = BTreeMap::new();
    for layer in layers {
        if layer.is_whole {
            all.clear();
        }
        all.extend(layer.records);
    }
    all.into_iter()
        .filter_map(|((table, key), json)| Some(RawRecord { table, key, json: json? }))
        .collect()
}

fn account(
    cause: &str,
    loss: Option<Loss>,
    [events, verdicts]: [u64; 2],
    has_settings: bool,
    zone: &TimeZone,
) -> String {
    let when = |time: Time| time.local(zone).strftime("%H:%M on %-d %b %Y").to_string();
    let span = |Loss { from, to }| match from {
        Time::MIN => format!("before {}", when(to)),
        _ if when(from) == when(to) => format!("about {}", when(to)),
        _ => format!("between {} and {}", when(from), when(to)),
    };
    let history = match loss {
        None => "No history was lost.".to_owned(),
        Some(loss) if events + verdicts == 0 => {
            format!("Events from {} may have been lost.", span(loss))
        }
        Some(loss) => format!(
            "Lost {} and {}, from {}.",
            counted(events, "event"),
            counted(verdicts, "verdict"),
            span(loss)
        ),
    };
    let settings = match has_settings {
        true => "",
        false => {
            " Contracts and settings were lost too: restore a backup under Settings, Backup and import."
        }
    };
    format!(
        "The store was damaged ({cause}), and has been rebuilt. {history}{settings} If this happens again, replace the card."
    )
}
