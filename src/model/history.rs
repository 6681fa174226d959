//! Questions about the past, which the store answers and the engine asks.

use std::ops::{ControlFlow, Range};

use smol_str::SmolStr;

use super::{ContractId, Event, Position, Selector, StoreResult, Verdict};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    OldestFirst,
    NewestFirst,
}

/// A visitor's answer: go on to the next item, or stop.
pub type Scan = ControlFlow<()>;
pub type Visitor<'a, T> = &'a mut dyn FnMut(&T) -> Scan;

#[derive(Debug, Clone)]
pub struct EventQuery<'a> {
    /// An event must match one of these. `None` takes every event.
    pub any_of: Option<&'a [Selector]>,
    pub range: Range<Position>,
    pub order: Order,
}

impl EventQuery<'_> {
    pub fn matches(&self, event: &Event) -> bool {
        self.range.contains(&event.position())
            && self.any_of.is_none_or(|selectors| selectors.iter().any(|one| one.matches(event)))
    }
}

#[derive(Debug, Clone)]
pub struct VerdictQuery {
    pub contract: Option<ContractId>,
    pub device: Option<SmolStr>,
    pub kept: Option<bool>,
    pub range: Range<Position>,
    pub order: Order,
}

impl VerdictQuery {
    pub const NEWEST_FIRST: Self = Self {
        contract: None,
        device: None,
        kept: None,
        range: Position::FIRST..Position::LAST,
        order: Order::NewestFirst,
    };

    pub fn matches(&self, verdict: &Verdict) -> bool {
        self.range.contains(&verdict.position())
            && self.contract.is_none_or(|id| id == verdict.contract_id)
            && (self.device.is_none() || self.device == verdict.device)
            && self.kept.is_none_or(|kept| kept == verdict.kept)
    }
}

/// Events and verdicts in the order of their [`Position`]s.
pub trait History {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()>;

    /// A replay has none: only a late event asks about earlier verdicts.
    fn scan_verdicts(&self, _: &VerdictQuery, _: Visitor<'_, Verdict>) -> StoreResult<()> {
        Ok(())
    }

    /// The latest event before `end` that matches one of `selectors`.
    fn last_event(&self, selectors: &[Selector], end: Position) -> StoreResult<Option<Event>> {
        let query = EventQuery {
            any_of: Some(selectors),
            range: Position::FIRST..end,
            order: Order::NewestFirst,
        };
        let mut last = None;
        self.scan_events(&query, &mut |event| {
            last = Some(event.clone());
            Scan::Break(())
        })?;
        Ok(last)
    }

    fn first_verdict(&self, query: &VerdictQuery) -> StoreResult<Option<Verdict>> {
        let mut first = None;
        self.scan_verdicts(query, &mut |verdict| {
            first = Some(verdict.clone());
            Scan::Break(())
        })?;
        Ok(first)
    }
}
