//! History in memory, which like the store finds a type's events without passing the others.

use std::collections::HashMap;

use sentinel::internals::model::{
    Event, EventQuery, History, Order, Pattern, Position, StoreResult, Visitor, stem_and_word,
};
use smol_str::SmolStr;

#[derive(Default)]
pub struct Memory {
    events: Vec<Event>,
    /// For all before the last colon, the places of its events.
    by_stem: HashMap<SmolStr, Vec<usize>>,
    all: Vec<usize>,
}

fn stem(name: &str) -> &str {
    stem_and_word(name).map_or(name, |(stem, _)| stem)
}

impl Memory {
    /// They come in order.
    pub fn add(&mut self, events: Vec<Event>) {
        for event in events {
            self.by_stem.entry(stem(&event.event_type).into()).or_default().push(self.events.len());
            self.all.push(self.events.len());
            self.events.push(event);
        }
    }
}

impl History for Memory {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()> {
        let places =
            match query.any_of.and_then(|selectors| selectors.first()).map(|one| &one.pattern) {
                Some(Pattern::Type(name) | Pattern::Prefix(name)) => self.by_stem.get(stem(name)),
                Some(Pattern::Side(stem, _)) => self.by_stem.get(stem),
                _ => Some(&self.all),
            };
        let places = places.map_or(&[][..], Vec::as_slice);
        let before =
            |end: Position| places.partition_point(|place| self.events[*place].position() < end);
        let places = &places[before(query.range.start)..before(query.range.end)];
        let mut events =
            places.iter().map(|place| &self.events[*place]).filter(|event| query.matches(event));
        let _ = match query.order {
            Order::OldestFirst => events.try_for_each(visit),
            Order::NewestFirst => events.rev().try_for_each(visit),
        };
        Ok(())
    }
}
