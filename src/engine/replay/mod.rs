//! Runs the engine over events that are already in order: a log file, or stored history.

mod backtest;
mod check;

use std::sync::Arc;

pub use self::backtest::{Backtest, BacktestError, backtest};
pub use self::check::check;
use super::judge::Mode;
use super::saved::State;
use super::{Definition, Engine};
use crate::model::{
    ContractId, Event, History, Invalid, Locality, Position, Selector, StoreResult, Time,
};

/// A copy without the text that no rule looks at.
pub fn essentials(event: &Event) -> Event {
    Event {
        id: event.id,
        value: event.value,
        tags: event.tags.clone(),
        violation: event.violation.clone(),
        ..Event::new(event.event_type.clone(), event.timestamp)
    }
}

impl Engine {
    /// Open contracts are first due after the time that comes with them. A refusal comes with the
    /// id of the contract at fault.
    fn for_replay(
        definitions: Vec<(Arc<Definition>, Time)>,
        locality: Locality,
    ) -> Result<Self, (ContractId, Invalid)> {
        let mut engine = Self::empty(Mode::Replay { violations: false }, locality, Time::MIN);
        for (definition, start) in definitions {
            let id = definition.id;
            let fits = engine
                .check_room(&definition)
                .and(definition.check_location(engine.judge.calendar.location));
            fits.map_err(|refusal| (id, refusal))?;
            let slot = engine.install(Arc::clone(&definition), Time::MIN, State::default());
            if definition.spec.enabled {
                let zone = &engine.judge.calendar.zone;
                engine.instances[slot]
                    .update_checks(zone, |checks, schedule| checks.resume_after(schedule, start));
            }
            engine.set_timer(slot);
        }
        engine.contracts.link_all().into_iter().next().map_or(Ok(engine), Err)
    }

    /// Guards are settled just before the first event, and standing rules take their first step
    /// with it, unless history has begun earlier.
    fn begin_log(&mut self, start: Time) {
        for slot in self.slots() {
            if !self.instances[slot].is_standing() || self.judge.tracks.origin.is_some() {
                self.step_again(slot, Position::start_of(start));
            }
        }
    }

    /// Every event that the contracts read.
    fn selectors(&self) -> Vec<Selector> {
        self.definitions().iter().flat_map(|definition| definition.selectors()).collect()
    }

    /// What a replay has to say besides its verdicts.
    fn take_notes(&mut self) -> Vec<String> {
        self.notices.drain(..).filter_map(|notice| notice.description).collect()
    }

    /// Fires the earliest timers that are due by `time`, and says whether there were any.
    fn replay_timers(&mut self, time: Time, history: &dyn History) -> StoreResult<bool> {
        let Some(due) = self.next_due().filter(|due| *due <= time) else { return Ok(false) };
        self.judge.now = due.max(self.judge.now);
        self.fire_earliest(history)
    }

    /// Judges the event with which `history` ends.
    fn replay_event(&mut self, event: &Event, history: &dyn History) -> StoreResult<()> {
        self.judge.now = event.timestamp;
        self.take_in(event, event.position().next());
        self.judge.wake_watchers(event, false, |_| true);
        self.work(history)
    }
}
