//! Judges a finished log, with no store.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashSet;

use crate::engine::judge::Mode;
use crate::engine::memory::merge;
use crate::engine::{Definition, Engine};
use crate::model::{
    ContractId, ContractSpec, Event, EventId, EventQuery, History, Invalid, Locality, Millis,
    Order, Pattern, Position, StoreResult, Time, Verdict, Visitor, text,
};

/// Gives `visit` each verdict in order, up to `until` or else the last event, and returns
/// notes on what limits the result.
///
/// Contracts are numbered from 1. An event's `id` is the caller's own handle for it, and comes back
/// as the `id` of a verdict's trigger; that is 0 when the trigger was another verdict's violation.
pub fn check(
    contracts: Vec<ContractSpec>,
    mut events: Vec<Event>,
    locality: Locality,
    until: Option<Time>,
    visit: &mut dyn FnMut(&Verdict),
) -> Result<Vec<String>, Invalid> {
    if !events.is_sorted_by_key(|event| event.timestamp) {
        events.sort_by_cached_key(|event| event.timestamp);
    }
    let engine =
        prepare(contracts, locality, events.first().map_or(Time::MAX, |event| event.timestamp))?;
    let Some(until) = until.or(events.last().map(|event| event.timestamp)) else {
        return Ok(Vec::new());
    };
    events.truncate(events.partition_point(|event| event.timestamp <= until));
    let handles = events.iter().map(|event| event.id).collect();
    let mut run =
        Run { engine, log: Log { events, read: 0, violations: Vec::new() }, handles, visit };
    let mut notes = run.notes(until);
    while let Some(time) = run.log.events.get(run.log.read).map(|event| event.timestamp) {
        run.fire_timers(time);
        run.read_event();
    }
    run.fire_timers(until);
    notes.extend(run.engine.take_notes());
    Ok(notes)
}

fn prepare(
    contracts: Vec<ContractSpec>,
    locality: Locality,
    first_event: Time,
) -> Result<Engine, Invalid> {
    let definitions = contracts.iter().zip(1..).map(|(spec, id)| {
        let definition = Definition::parse(id, spec.clone()).map_err(|refusal| (id, refusal))?;
        let start = definition.spec.next_run_date.map_or(first_event, |first| first - Millis(1));
        Ok((Arc::new(definition), start))
    });
    let blame = |(id, refusal): (ContractId, Invalid)| {
        let blamed = contracts.iter().zip(1..).find(|(_, number)| *number == id);
        match blamed.map_or("", |(spec, _)| spec.name.trim()) {
            "" => refusal.at(format_args!("Contract {id}")),
            name => refusal.at(format_args!("Contract \"{}\"", text::shorten(name, 200))),
        }
    };
    let definitions = definitions.collect::<Result<_, _>>().map_err(blame)?;
    let mut engine = Engine::for_replay(definitions, locality).map_err(blame)?;
    let sample = Verdict::default().violation_event().unwrap_or_default();
    let violations = engine.selectors().iter().any(|selector| {
        matches!(selector.pattern, Pattern::ViolationOf(_)) || selector.matches(&sample)
    });
    engine.judge.mode = Mode::Replay { violations };
    engine.begin_log(first_event);
    Ok(engine)
}

struct Run<'a> {
    engine: Engine,
    log: Log,
    /// The caller's id for each of the log's events.
    handles: Vec<EventId>,
    visit: &'a mut dyn FnMut(&Verdict),
}

impl Run<'_> {
    fn notes(&self, now: Time) -> Vec<String> {
        let (definitions, zone) = (self.engine.definitions(), &self.engine.judge.calendar.zone);
        let has_states = definitions.iter().any(|one| !one.rule.states().is_empty());
        let types = self
            .log
            .events
            .iter()
            .take_while(|_| has_states)
            .map(|event| event.event_type.as_str());
        let types = Vec::from_iter(types.collect::<HashSet<_>>());
        let of = |one: &Arc<Definition>| {
            let notes =
                one.notes(&types, (now, zone), &Sorted(&self.log.events)).unwrap_or_default();
            notes.iter().map(|note| format!("\"{}\": {note}", one.spec.name)).collect::<Vec<_>>()
        };
        definitions.iter().flat_map(of).collect()
    }

    fn fire_timers(&mut self, time: Time) {
        while let Ok(true) = self.engine.replay_timers(time, &self.log) {
            self.hand_over();
        }
    }

    fn read_event(&mut self) {
        let place = self.log.read;
        self.log.events[place].id = self.engine.judge.next_event_id();
        self.log.read += 1;
        self.engine.replay_event(&self.log.events[place], &self.log).expect("the log is in memory");
        self.hand_over();
    }

    fn hand_over(&mut self) {
        let output = &mut self.engine.judge.output;
        for mut verdict in output.verdicts.drain(..) {
            if let Some(trigger) = &mut verdict.trigger {
                trigger.id = self.log.place_of(trigger.id).map_or(0, |place| self.handles[place]);
            }
            (self.visit)(&verdict);
        }
        self.log.violations.append(&mut output.events);
    }
}

/// The history so far: the events that have been read, and the violations that they led to.
struct Log {
    events: Vec<Event>,
    read: usize,
    violations: Vec<Event>,
}

impl Log {
    fn place_of(&self, id: EventId) -> Option<usize> {
        // Ids run ahead of places by the number of violations before them.
        let highest = usize::try_from(id).ok()?.min(self.read);
        let lowest = highest.saturating_sub(self.violations.len() + 1);
        Some(
            lowest
                + self.events[lowest..highest].binary_search_by_key(&id, |event| event.id).ok()?,
        )
    }
}

impl History for Log {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()> {
        let read =
            |visit: Visitor<'_, Event>| Sorted(&self.events[..self.read]).scan_events(query, visit);
        merge(read, matching(&self.violations, query), Event::position, query.order, visit)
    }
}

struct Sorted<'a>(&'a [Event]);

impl History for Sorted<'_> {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()> {
        let _ = matching(self.0, query).try_for_each(visit);
        Ok(())
    }
}

fn matching<'a>(sorted: &'a [Event], query: &'a EventQuery<'_>) -> impl Iterator<Item = &'a Event> {
    let Range { start, end } = query.range;
    let place = |position: Position| sorted.partition_point(|event| event.position() < position);
    let mut events = sorted.get(place(start)..place(end)).unwrap_or_default().iter();
    let in_order = std::iter::from_fn(move || match query.order {
        Order::OldestFirst => events.next(),
        Order::NewestFirst => events.next_back(),
    });
    in_order.filter(|event| query.matches(event))
}
