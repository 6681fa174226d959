//! What a contract would have done over stored history.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use serde::Serialize;
use utoipa::ToSchema;

use super::essentials;
use crate::engine::contracts::unknown_name;
use crate::engine::schedule::{LONGEST_PERIOD, Schedule};
use crate::engine::{Definition, Engine};
use crate::language::{Body, Condition, Window};
use crate::model::{
    ContractId, ContractSpec, Event, EventQuery, History, Invalid, Locality, Millis, Order,
    Position, Scan, Selector, StoreError, StoreResult, Time, TimeZone, Verdict, VerdictKind,
    Visitor,
};

/// So many of the latest kept verdicts are listed, and as many violations.
const LISTED: usize = 1000;
/// Events are read this many at a time, as judging them may need to read too.
const PAGE: usize = if cfg!(test) { 7 } else { 4096 };

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Backtest {
    pub since: Time,
    pub until: Time,
    pub kept: u64,
    pub violated: u64,
    /// The local days that have a verdict, oldest first.
    pub days: Vec<BacktestDay>,
    /// The latest 1000 violations and the latest 1000 kept verdicts, oldest first.
    pub verdicts: Vec<Verdict>,
    /// There were more verdicts than are listed.
    pub truncated: bool,
    /// Sentences on what limits the result, such as a short history.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct BacktestDay {
    /// Local midnight. A check at midnight belongs to the day that it ends.
    pub start: Time,
    pub kept: u64,
    pub violated: u64,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum BacktestError {
    #[error("{0}")]
    Invalid(#[from] Invalid),
    #[error("The backtest was cancelled.")]
    Cancelled,
    #[error("{0}")]
    History(#[from] StoreError),
}

/// Judges `spec` over `range` as though it had always been active. `others` are the saved contracts,
/// of which it replays those that `KEPT` names. Timers that are due at the end of `range` fire.
pub fn backtest(
    spec: ContractSpec,
    others: &[Arc<Definition>],
    range: Range<Time>,
    locality: Locality,
    history: &dyn History,
    cancelled: &dyn Fn() -> bool,
) -> Result<Backtest, BacktestError> {
    check_range(&range)?;
    let definitions = gather(spec, others)?;
    let mut stored = Stored { history, cancelled, end: Position::start_of(range.start) };
    let mut from = range.start;
    for (place, definition) in definitions.iter().enumerate() {
        from = from.min(run_up(definition, place > 0, range.start, &locality.zone, &stored)?);
    }
    let id = definitions[0].id;
    let starts = definitions.into_iter().map(|definition| (definition, from - Millis(1)));
    let mut engine = Engine::for_replay(starts.collect(), locality)
        .map_err(|(_, refusal)| BacktestError::Invalid(refusal))?;
    let mut outcome = Outcome::new(id, range.clone());
    stored.end = Position::LAST;
    let oldest = stored.first(None, Position::FIRST..Position::LAST, Order::OldestFirst)?;
    stored.end = Position::start_of(from);
    engine.judge.tracks.origin = oldest.filter(|oldest| *oldest < from).map(Position::start_of);
    engine.begin_log(oldest.map_or(range.end, |oldest| oldest.max(from)));
    find_devices(&mut engine, &stored)?;
    replay(&mut engine, &mut stored, &mut outcome)?;
    stored.go_on()?;
    let mut notes = engine.take_notes();
    notes.extend(short_history_note(&engine, id, range.start, oldest));
    Ok(outcome.finish(notes))
}

/// The devices of earlier history join at the start, as on saving.
fn find_devices(engine: &mut Engine, stored: &Stored<'_>) -> Result<(), BacktestError> {
    for slot in engine.slots() {
        if engine.instances[slot].devices.is_some() {
            engine.begin_search(slot, stored.end);
        }
    }
    while engine.is_searching(None) {
        engine.search(stored.end.time, stored)?;
    }
    stored.go_on()
}

fn check_range(range: &Range<Time>) -> Result<(), Invalid> {
    if range.is_empty() {
        return Err(Invalid::field("since", "`since` must be before `until`."));
    }
    if range.end - range.start > Millis::LONGEST {
        return Err(Invalid::field(
            "since",
            "A backtest covers at most 100 years. Give a later `since`.",
        ));
    }
    Ok(())
}

/// The contract and then all that it depends on, each active at all times.
fn gather(
    mut spec: ContractSpec,
    others: &[Arc<Definition>],
) -> Result<Vec<Arc<Definition>>, Invalid> {
    let always = |definition: Definition| {
        let spec =
            ContractSpec { enabled: true, start_time: None, end_time: None, ..definition.spec };
        Arc::new(Definition { spec, ..definition })
    };
    if spec.name.trim().is_empty() {
        "Backtest".clone_into(&mut spec.name);
    }
    let by_name: HashMap<&str, &Definition> =
        others.iter().map(|other| (other.spec.name.as_str(), &**other)).collect();
    let mut own = Definition::parse(0, spec)?;
    own.id = by_name.get(own.spec.name.as_str()).map_or(0, |saved| saved.id);
    let own_name = own.spec.name.clone();
    let mut seen = HashSet::from_iter([own.id]);
    let (mut gathered, mut next) = (vec![always(own)], 0);
    while let Some(definition) = gathered.get(next).cloned() {
        for name in definition.rule.kept_names().into_iter().filter(|name| *name != own_name) {
            let unknown =
                || unknown_name(name, &definition.spec.conditions, by_name.keys().copied());
            let named = by_name.get(name).ok_or_else(unknown)?;
            gathered.extend(seen.insert(named.id).then(|| always((*named).clone())));
        }
        next += 1;
    }
    Ok(gathered)
}

/// Where to begin so that, at `start`, the contract has its running wait and, if it is `named`,
/// its latest verdict.
fn run_up(
    definition: &Definition,
    named: bool,
    start: Time,
    zone: &TimeZone,
    stored: &Stored<'_>,
) -> StoreResult<Time> {
    if let Some(schedule) = Schedule::of(&definition.spec, zone) {
        return Ok(if named { schedule.up_to(start) } else { start });
    }
    let waits_from = match &definition.rule.body {
        Body::Expect { within, .. } => start - within.length,
        _ => start,
    };
    let Some(trigger) = definition.rule.trigger().filter(|_| named) else { return Ok(waits_from) };
    let recent = Position::start_of(waits_from - LONGEST_PERIOD)..Position::start_of(waits_from);
    let last = stored.first(Some(std::slice::from_ref(trigger)), recent, Order::NewestFirst)?;
    Ok(last.unwrap_or(waits_from))
}

fn replay(
    engine: &mut Engine,
    stored: &mut Stored<'_>,
    outcome: &mut Outcome,
) -> Result<(), BacktestError> {
    let selectors = engine.selectors();
    let until = outcome.range.end;
    let fire_timers = |engine: &mut Engine, stored: &Stored<'_>, outcome: &mut Outcome, time| {
        while engine.replay_timers(time, stored)? {
            stored.go_on()?;
            outcome.take_from(engine);
        }
        Ok(())
    };
    let mut page = Vec::with_capacity(PAGE);
    loop {
        // The first event in history is a step, whatever it is.
        let wanted = engine.judge.tracks.origin.map(|_| &selectors[..]);
        stored.read_page(wanted, until, &mut page)?;
        stored.go_on()?;
        for event in &page {
            fire_timers(engine, stored, outcome, event.timestamp)?;
            stored.end = event.position().next();
            engine.judge.last_event = engine.judge.last_event.max(event.id);
            engine.replay_event(event, stored)?;
            outcome.take_from(engine);
        }
        if page.len() < PAGE {
            return fire_timers(engine, stored, outcome, until);
        }
    }
}

fn short_history_note(
    engine: &Engine,
    id: ContractId,
    since: Time,
    oldest: Option<Time>,
) -> Option<String> {
    let Some(oldest) = oldest else {
        return Some("No events are stored yet, so there was no history to judge by.".to_owned());
    };
    let (contract, zone) = (engine.own_instance(id)?, &engine.judge.calendar.zone);
    let begins =
        format!("Stored history begins at {}", oldest.local(zone).strftime("%H:%M on %-d %b %Y"));
    if since < oldest {
        return Some(format!(
            "{begins}, so it is shorter than the range. Anything earlier is judged as though nothing had happened."
        ));
    }
    let schedule = Schedule::of(&contract.definition.spec, zone);
    let first = schedule.map_or(since, |schedule| schedule.after(since));
    let calendar = &engine.judge.calendar;
    let reaches_further =
        contract.definition.rule.terms().into_iter().any(|term| match (term, term.window()) {
            (Condition::For(_, length), _) | (_, Some(Window::Within(length))) => {
                first - length.length < oldest
            }
            (_, Some(Window::Today)) => first.midnight(zone) < oldest,
            (_, Some(Window::ThisWeek)) => calendar.start_of_week(first) < oldest,
            (_, Some(Window::ThisMonth)) => calendar.start_of_month(first) < oldest,
            (
                Condition::Count(..)
                | Condition::Of(..)
                | Condition::Measure(..)
                | Condition::OnDays(..),
                None,
            ) => schedule.is_some_and(|schedule| schedule.before(first) < oldest),
            _ => false,
        });
    reaches_further.then(|| format!("{begins}, so it is shorter than a window of the first verdicts, which may miss earlier events."))
}

/// Stored history up to where the replay has come. Reading stops once the backtest is cancelled.
struct Stored<'a> {
    history: &'a dyn History,
    cancelled: &'a dyn Fn() -> bool,
    end: Position,
}

impl Stored<'_> {
    fn go_on(&self) -> Result<(), BacktestError> {
        if (self.cancelled)() { Err(BacktestError::Cancelled) } else { Ok(()) }
    }

    fn scan(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()> {
        let mut visit =
            |event: &Event| if self.go_on().is_ok() { visit(event) } else { Scan::Break(()) };
        if query.range.is_empty() { Ok(()) } else { self.history.scan_events(query, &mut visit) }
    }

    fn first(
        &self,
        any_of: Option<&[Selector]>,
        range: Range<Position>,
        order: Order,
    ) -> StoreResult<Option<Time>> {
        let mut first = None;
        self.scan(&EventQuery { any_of, range, order }, &mut |event| {
            first = Some(event.timestamp);
            Scan::Break(())
        })?;
        Ok(first)
    }

    fn read_page(
        &self,
        any_of: Option<&[Selector]>,
        until: Time,
        page: &mut Vec<Event>,
    ) -> StoreResult<()> {
        page.clear();
        let range = self.end..Position::start_of(until);
        self.scan(&EventQuery { any_of, range, order: Order::OldestFirst }, &mut |event| {
            page.push(essentials(event));
            if page.len() < PAGE { Scan::Continue(()) } else { Scan::Break(()) }
        })
    }
}

impl History for Stored<'_> {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()> {
        let range = query.range.start..query.range.end.min(self.end);
        self.scan(&EventQuery { range, ..query.clone() }, visit)
    }
}

/// The verdicts so far of the contract that is being tried.
struct Outcome {
    contract: ContractId,
    range: Range<Time>,
    days: Vec<BacktestDay>,
    /// Violated, then kept.
    listed: [VecDeque<Verdict>; 2],
}

impl Outcome {
    fn new(contract: ContractId, range: Range<Time>) -> Self {
        Self { contract, range, days: Vec::new(), listed: Default::default() }
    }

    fn take_from(&mut self, engine: &mut Engine) {
        let judge = &mut engine.judge;
        for verdict in judge.output.verdicts.drain(..) {
            let about = verdict.at - Millis((verdict.kind == VerdictKind::Open).into());
            if verdict.contract_id != self.contract || about < self.range.start {
                continue;
            }
            let start = judge.calendar.day(about).start;
            if self.days.last().is_none_or(|day| day.start != start) {
                self.days.push(BacktestDay { start, kept: 0, violated: 0 });
            }
            if let Some(day) = self.days.last_mut() {
                *if verdict.kept { &mut day.kept } else { &mut day.violated } += 1;
            }
            let listed = &mut self.listed[usize::from(verdict.kept)];
            if listed.len() == LISTED {
                listed.pop_front();
            }
            listed.push_back(verdict);
        }
    }

    fn finish(self, notes: Vec<String>) -> Backtest {
        let kept = self.days.iter().map(|day| day.kept).sum();
        let violated = self.days.iter().map(|day| day.violated).sum();
        let mut verdicts: Vec<Verdict> = self.listed.into_iter().flatten().collect();
        verdicts.sort_by_key(|verdict| verdict.id);
        let truncated = kept + violated > verdicts.len() as u64;
        let Range { start: since, end: until } = self.range;
        Backtest { since, until, kept, violated, days: self.days, verdicts, truncated, notes }
    }
}
