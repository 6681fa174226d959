//! Downtime: holds judging back until the backlog is in, and then catches up in bounded steps.

use super::Engine;
use super::call::Role;
use super::saved::{Backlog, Outage};
use crate::model::{Event, EventQuery, History, Millis, Order, Position, Scan, StoreResult, Time};

/// About this many verdicts, or backlog events, make one step of catching up.
const STEP: usize = if cfg!(test) { 5 } else { 1000 };

impl Engine {
    /// From now on events are numbered and output, but checks, deadlines and triggers wait.
    pub fn hold(&mut self, off_since: Time, now: Time) {
        self.judge.now = now;
        (self.releasing, self.progress_changed) = (false, true);
        self.judge.set_outage(None);
        let start = off_since.min(now);
        let none_yet = Outage { off: start..start, length: Millis(0), first_delayed: None };
        let outage = self.progress.outage.get_or_insert(none_yet);
        let added = now - start.max(outage.off.end);
        if added > Millis(0) {
            outage.off = if outage.off.is_empty() { start } else { outage.off.start }..now;
            outage.length = Millis(outage.length.0.saturating_add(added.0)).min(Millis::LONGEST);
        }
        // After a start, steps go on from where Sentinel stopped, and not from the last verdict.
        let backlogs = self.progress.backlog.iter().map(|backlog| backlog.places.start);
        let stopped = backlogs.fold(Position::start_of(outage.off.start), Position::min);
        for slot in self.slots() {
            let instance = &mut self.instances[slot];
            if instance.steps.taken == Position::FIRST && instance.state.graces.is_empty() {
                instance.steps.next = instance.steps.next.max(stopped);
                self.set_timer(slot);
            }
        }
    }

    /// Until everything that was held back has been judged.
    pub fn is_holding(&self) -> bool {
        self.progress.outage.is_some()
    }

    /// Ends the hold, and judges some of what it held back: checks and deadlines in due order, then
    /// the backlog in the order of history. Commit and call it again while [`Engine::is_holding`].
    pub fn release(&mut self, now: Time, history: &dyn History) -> StoreResult<()> {
        self.judge.now = now;
        if !self.is_holding() {
            return self.advance(now, history);
        }
        self.seal_backlog();
        self.judge.set_outage(self.progress.outage.clone());
        let done = self.catch_up(history)?;
        self.judge.set_outage(None);
        if done {
            self.progress.outage = None;
            // The backlog may have been stamped by a clock that has since stepped back.
            self.clock_stepped_back(now);
        }
        (self.releasing, self.progress_changed) = (!done, true);
        Ok(())
    }

    /// Says whether nothing is left.
    fn catch_up(&mut self, history: &dyn History) -> StoreResult<bool> {
        let full = self.judge.output.verdicts.len() + STEP;
        let mut page: Option<std::vec::IntoIter<Event>> = None;
        while self.judge.output.verdicts.len() < full {
            if self.fire_earliest(history)? {
                continue;
            }
            let events = match &mut page {
                Some(events) => events,
                None => page.insert(self.next_page(history)?.into_iter()),
            };
            let (Some(event), Some(backlog)) = (events.next(), self.progress.backlog.first_mut())
            else {
                return Ok(self.progress.backlog.is_empty());
            };
            backlog.places.start = event.position().next();
            // The outage explains why a later one is late.
            let off_since = self.progress.outage.as_ref().map(|outage| outage.off.start);
            let late = backlog.from_device && Some(event.timestamp) < off_since;
            if backlog.places.is_empty() {
                self.progress.backlog.remove(0);
            }
            self.judge.match_event(&event);
            // Steps go through history by themselves.
            self.judge.wake_watchers(&event, late, |role| role != Role::Step);
            self.work(history)?;
        }
        Ok(false)
    }

    /// The next events of the first backlog.
    fn next_page(&mut self, history: &dyn History) -> StoreResult<Vec<Event>> {
        let mut page = Vec::new();
        let Some(backlog) = self.progress.backlog.first() else { return Ok(page) };
        let query =
            EventQuery { any_of: None, range: backlog.places.clone(), order: Order::OldestFirst };
        self.judge.past(history).scan_events(&query, &mut |event| {
            if backlog.ids.contains(&event.id) {
                page.push(super::replay::essentials(event));
            }
            if page.len() < STEP { Scan::Continue(()) } else { Scan::Break(()) }
        })?;
        if page.is_empty() {
            self.progress.backlog.remove(0);
        }
        Ok(page)
    }

    /// Notes where the current event is, so that it is judged even after a crash.
    pub(super) fn hold_back(&mut self, event: &Event, from_device: bool) {
        let place = event.position();
        if let Some(outage) =
            self.progress.outage.as_mut().filter(|_| event.has_tag(Event::DELAYED_TAG))
            && outage.first_delayed.is_none_or(|first| place < first)
        {
            (outage.first_delayed, self.progress_changed) = (Some(place), true);
        }
        if self.judge.watchers().next().is_none() {
            return;
        }
        let off_since = self.progress.outage.as_ref().map(|outage| outage.off.start);
        self.judge.wake_watchers(event, from_device && Some(place.time) < off_since, |role| {
            role == Role::Step
        });
        self.progress_changed = true;
        match self.progress.backlog.last_mut().filter(|backlog| !backlog.sealed) {
            Some(Backlog { ids, places, from_device: any_from_device, .. }) => {
                *ids = ids.start.min(event.id)..ids.end.max(event.id + 1);
                *places = places.start.min(place)..places.end.max(place.next());
                *any_from_device |= from_device;
            }
            None => {
                let (ids, places) = (event.id..event.id + 1, place..place.next());
                self.progress.backlog.push(Backlog { ids, places, sealed: false, from_device });
            }
        }
    }

    /// The events that are numbered next are not part of the backlog.
    pub(super) fn seal_backlog(&mut self) {
        if let Some(backlog) = self.progress.backlog.last_mut() {
            (backlog.sealed, self.progress_changed) = (true, true);
        }
    }
}
