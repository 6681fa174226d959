//! Open contracts that are kept by logging one event by hand, each ticked in one tap.

use std::sync::Arc;

use askama::Template;
use jiff::ToSpan;
use smol_str::SmolStr;

use super::away::{AT_REST, is_resting};
use super::charts::Days;
use super::kit::{Clock, Icon, Visit};
use crate::by_hand::{self, ByHand};
use crate::engine::Definition;
use crate::language::Condition;
use crate::model::{Event, Frequency, History, Millis, Position, Selector, Time};
use crate::store::{Store, StoreError};
use crate::web::ApiError;

const MOST_HABITS: usize = 12;

#[derive(Template)]
#[template(path = "parts/habit.html")]
pub struct Habit {
    pub definition: Arc<Definition>,
    pub event_type: SmolStr,
    /// The latest entry of today, or for an hourly contract of this hour.
    entry: Option<Event>,
    /// When to date an entry for yesterday, unless that has one.
    yesterday: Option<Time>,
    /// The entry that "Did it yesterday" made.
    logged_yesterday: Option<Event>,
    progress: String,
    clock: Clock,
    back: String,
}

impl askama::filters::HtmlSafe for Habit {}

/// The one event that a rule asks for.
fn asked_for(condition: &Condition) -> Option<&Selector> {
    match condition {
        Condition::Count(count, _) => Some(&count.selector),
        Condition::OnDays(selector, ..) => Some(selector),
        _ => None,
    }
}

impl Habit {
    pub async fn among(
        visit: &Visit,
        mut contracts: Vec<Arc<Definition>>,
    ) -> Result<Vec<Self>, ApiError> {
        let (by_hand, clock, back) = (visit.app.by_hand.clone(), visit.clock.clone(), visit.here());
        contracts.retain(|one| {
            one.spec.frequency.is_some()
                && one.rule.scope.is_none()
                && one.spec.is_active(clock.now)
        });
        let read = move |store: &Store| {
            let all =
                contracts.into_iter().map(|one| Self::read(store, one, &by_hand, (&clock, &back)));
            all.filter_map(Result::transpose).take(MOST_HABITS).collect()
        };
        let mut habits: Vec<Self> = visit.app.read(read).await?;
        let outlooks = visit
            .app
            .pipeline
            .outlooks(habits.iter().map(|one| one.definition.id).collect())
            .await?;
        for (habit, outlook) in habits.iter_mut().zip(outlooks) {
            if habit.progress.is_empty() {
                habit.progress = outlook.map(|outlook| outlook.summary).unwrap_or_default();
            }
        }
        Ok(habits)
    }

    fn read(
        store: &Store,
        definition: Arc<Definition>,
        by_hand: &ByHand,
        (clock, back): (&Clock, &str),
    ) -> Result<Option<Self>, StoreError> {
        let Some(selector) = definition.rule.condition().and_then(asked_for) else {
            return Ok(None);
        };
        let Some(event_type) = by_hand.type_of(selector, false, store)? else { return Ok(None) };
        let days = Days::of(&definition, clock);
        let today = days.date(clock.now, clock);
        let day_before = today.saturating_sub(1.day());
        let last = |end| store.last_event(std::slice::from_ref(selector), end);
        let is_hourly = definition.spec.frequency == Some(Frequency::Hourly);
        let hour = definition
            .due_times(1, clock.now, &clock.zone)
            .filter(|_| is_hourly)
            .map(|times| times[0]);
        let entry = last(Position::LAST)?
            .filter(|entry| entry.timestamp >= hour.unwrap_or(days.start(today, clock)));
        let earlier = last(Position::start_of(days.start(today, clock)))?;
        let earlier = earlier.filter(|entry| entry.timestamp >= days.start(day_before, clock));
        let lacks_one = !is_hourly && earlier.is_none();
        // At noon, or just before a check in the morning.
        let at = |time| Time::from_local(day_before.to_datetime(time), &clock.zone);
        let due = days.due.map(at).filter(|due| *due > days.start(day_before, clock));
        let yesterday = due
            .map_or(Time::MAX, |due| due - Millis::MINUTE)
            .min(at(jiff::civil::time(12, 0, 0, 0)));
        let progress = if is_resting(store, &definition)? { AT_REST } else { "" }.to_owned();
        Ok(Some(Self {
            definition,
            event_type,
            entry,
            logged_yesterday: earlier
                .filter(|entry| entry.timestamp == yesterday && by_hand::logged_it(entry)),
            yesterday: lacks_one.then_some(yesterday),
            progress,
            clock: clock.clone(),
            back: back.to_owned(),
        }))
    }
}
