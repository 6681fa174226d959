//! Runs the engine over events that are already in order: a log file, or stored history.

mod backtest;
mod check;

use std::sync::Arc;

pub use self::backtest::{Backtest, BacktestError, backtest};
pub use self::check::check;
use super::judge::Mode;
use super::saved::State;
use super::{Definition, Engine};
use crate::model::{ContractId, Event, History, Invalid, StoreResult, Time, TimeZone};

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
        zone: TimeZone,
    ) -> Result<Self, (ContractId, Invalid)> {
        let mut engine = Self::empty(Mode::Replay { violations: false }, zone, Time::MIN);
        for (definition, start) in definitions {
            let id = definition.id;
            engine.check_room(&definition).map_err(|refusal| (id, refusal))?;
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

    /// Fires the earliest timers that are due by `time`, and says whether there were any.
    fn replay_timers(&mut self, time: Time, history: &dyn History) -> StoreResult<bool> {
        let Some(due) = self.next_due().filter(|due| *due <= time) else { return Ok(false) };
        self.judge.now = due;
        self.fire_earliest(history)
    }

    /// Judges the event with which `history` ends.
    fn replay_event(&mut self, event: &Event, history: &dyn History) -> StoreResult<()> {
        self.judge.now = event.timestamp;
        self.judge.remember(event);
        self.judge.wake_watchers(event, false);
        self.work(history)
    }
}
