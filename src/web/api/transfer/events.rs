//! Imports events: one pass checks the whole file, and a second stores what is new.

use std::mem;

use foldhash::HashSet;
use smol_str::SmolStr;

use super::progress::{Meter, Watched};
use super::{ImportOptions, ImportReport, cut_short, wait};
use crate::files::{Dedup, Log, MessageReaders, Repeats, Stop};
use crate::model::text::counted;
use crate::model::{Event, Invalid, Millis, limits};
use crate::mqtt::EventTopics;
use crate::pipeline::{Intake, Origin, Pipeline, Submission};
use crate::sensors;
use crate::web::{ApiError, App};

const SAMPLE_EVENTS: usize = 10;
/// Each commit is small, so that a live event never waits long behind one.
const BATCH_BYTES: usize = 256 * 1024;
/// A sender's clock may be this far ahead of the appliance's.
const CLOCK_LEEWAY: Millis = Millis::MINUTE.times(5);

/// For a log of raw messages: the sensors and watched devices as they are now, for both passes.
pub fn message_readers(app: &App) -> impl Fn() -> MessageReaders {
    let sensors: Vec<_> = app.sensors.list().into_iter().map(|sensor| sensor.spec).collect();
    let (tested, devices) = (app.pipeline.comparisons(), app.devices.message_reader());
    move || {
        let mut readers = sensors::message_readers(&sensors, &tested);
        readers.push(Box::new(EventTopics(app.mqtt.topics().clone())));
        readers.push(devices());
        readers
    }
}

pub fn import(
    app: &App,
    log: Log<'_, Watched>,
    options: ImportOptions,
    meter: &Meter,
) -> Result<ImportReport, ApiError> {
    let mut log = log.up_to(app.pipeline.now() + CLOCK_LEEWAY);
    let (report, repeats) = first_pass(app, &mut log)?;
    if !options.dry_run && report.added > 0 {
        meter.start_importing();
        store(&app.pipeline, &mut log, &repeats)?;
    }
    Ok(ImportReport { dry_run: options.dry_run, ..report }.summarised())
}

fn first_pass(app: &App, log: &mut Log<'_, Watched>) -> Result<(ImportReport, Repeats), ApiError> {
    let (store, intake) = (app.pipeline.store(), app.pipeline.intake());
    let kept_from = app.settings.retention.max_age.map(|age| app.pipeline.now() - age);
    let mut types: HashSet<SmolStr> =
        store.event_types().into_iter().map(|seen| seen.name).collect();
    let (mut dedup, mut report, mut too_old) = (Dedup::new(store), ImportReport::default(), 0);
    report.notes = log.read(&mut |event| {
        // A long first pass must not hold up a shutdown.
        if *intake.borrow() == Intake::Stopping {
            return Err(ApiError::busy(
                "Sentinel is stopping. Import the file once it has restarted.",
            ));
        }
        if types.insert(event.event_type.clone()) && types.len() > limits::EVENT_TYPES {
            return Err(too_many_types(&event).into());
        }
        dedup.push(&event)?;
        report.found += 1;
        too_old += u64::from(kept_from.is_some_and(|from| event.timestamp < from));
        if report.sample.len() < SAMPLE_EVENTS {
            report.sample.push(event);
        }
        Ok(())
    })?;
    if too_old > 0 {
        let too_old = counted(too_old, "event");
        report.notes.push(format!("Retention will remove {too_old} as too old. To keep them, lengthen `retention.max_age` first."));
    }
    let repeats = dedup.finish()?;
    (report.added, report.already_there) = (report.found - repeats.count, repeats.count);
    Ok((report, repeats))
}

fn too_many_types(event: &Event) -> Invalid {
    let message = format!(
        "Line {}: `{}` is one event type too many: the limit is {}. Check that --event-column names the right column.",
        event.id,
        event.event_type,
        limits::EVENT_TYPES
    );
    Invalid::field("event_column", message)
}

fn store(
    pipeline: &Pipeline,
    log: &mut Log<'_, Watched>,
    repeats: &Repeats,
) -> Result<(), ApiError> {
    let _importing = pipeline.importing();
    let mut batch = Batch { pipeline, events: Vec::new(), bytes: 0, stored: 0 };
    let mut rows = 0..;
    log.read(&mut |event| {
        if rows.next().is_some_and(|row| repeats.contains(row)) {
            Ok(())
        } else {
            batch.push(event)
        }
    })?;
    batch.commit()
}

struct Batch<'a> {
    pipeline: &'a Pipeline,
    events: Vec<Event>,
    bytes: usize,
    stored: u64,
}

impl Batch<'_> {
    fn push(&mut self, event: Event) -> Result<(), ApiError> {
        let texts = [
            event.description.as_ref(),
            event.key.as_ref(),
            event.violation.as_ref().map(|own| &own.because),
        ];
        self.bytes +=
            size_of::<Event>() + texts.into_iter().flatten().map(String::len).sum::<usize>();
        self.bytes += event.tags.iter().map(|tag| tag.len()).sum::<usize>();
        self.events.push(Event { id: 0, ..event });
        if self.bytes < BATCH_BYTES { Ok(()) } else { self.commit() }
    }

    fn commit(&mut self) -> Result<(), ApiError> {
        let submission = Submission {
            events: mem::take(&mut self.events),
            origin: Origin::Import,
            ..Submission::default()
        };
        let receipt = wait(self.pipeline.submit(submission))
            .map_err(|refusal| cut_short(refusal, self.stored, "event"))?;
        (self.bytes, self.stored) = (0, self.stored + receipt.events.len() as u64);
        Ok(())
    }
}

impl From<Stop<ApiError>> for ApiError {
    fn from(stop: Stop<ApiError>) -> Self {
        match stop {
            Stop::Refused(refusal) => refusal.into(),
            Stop::Visitor(error) => error,
        }
    }
}
