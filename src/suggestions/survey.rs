//! What one pass through history shows of each event type and each state.

use std::ops::Range;

use foldhash::HashMap;
use smol_str::SmolStr;

use crate::model::{
    Event, EventQuery, History, Millis, Order, Position, Scan, Side, StoreResult, Time, TimeZone,
    stem_and_word,
};

pub struct Survey {
    /// In the order of their names.
    pub types: Vec<TypeSeen>,
    pub end: Time,
    /// The local days that have begun since the first event's, up to the last one's.
    pub days: usize,
}

pub struct TypeSeen {
    /// The first, with its tags.
    pub example: Event,
    pub count: usize,
    pub last: Time,
    pub longest_gap: Millis,
    /// The local days on which it came, by their number.
    pub days: Vec<usize>,
    pub values: Option<Values>,
    /// How often it began a state that then ended, and how long that lasted.
    pub spells: Spells,
}

#[derive(Clone, Copy)]
pub struct Values {
    pub count: usize,
    pub lowest: f64,
    pub highest: f64,
    last: f64,
    pub has_risen: bool,
    pub has_fallen: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Spells {
    pub count: usize,
    pub longest: Millis,
    pub total: Millis,
}

impl Survey {
    pub fn of(history: &dyn History, range: Range<Time>, zone: &TimeZone) -> StoreResult<Self> {
        let (mut types, mut places) =
            (Vec::<TypeSeen>::new(), HashMap::<SmolStr, (usize, Option<Side>)>::default());
        // By stem and side: the type that began the state, and when.
        let mut holding = HashMap::<(SmolStr, Side), (usize, Time)>::default();
        let (mut day, mut next_midnight) = (0, None);
        let query = EventQuery {
            any_of: None,
            range: Position::start_of(range.start)..Position::start_of(range.end),
            order: Order::OldestFirst,
        };
        let after = |time: Time| (time.midnight(zone) + Millis::HOUR.times(36)).midnight(zone);
        history.scan_events(&query, &mut |event| {
            if event.source == Event::OWN_SOURCE {
                return Scan::Continue(());
            }
            let midnight = next_midnight.get_or_insert_with(|| after(event.timestamp));
            while *midnight <= event.timestamp {
                (day, *midnight) = (day + 1, after(*midnight));
            }
            let parts = stem_and_word(&event.event_type);
            let (place, side) = *places.entry(event.event_type.clone()).or_insert_with(|| {
                types.push(TypeSeen::new(event));
                (types.len() - 1, parts.and_then(|(_, word)| Side::of(word)))
            });
            types[place].add(event, day);
            if let Some(((stem, _), side)) = parts.zip(side) {
                if let Some((began_by, since)) = holding.remove(&(stem.into(), side.opposite())) {
                    types[began_by].spells.add(event.timestamp - since);
                }
                holding.entry((stem.into(), side)).or_insert((place, event.timestamp));
            }
            Scan::Continue(())
        })?;
        // A state that still holds has lasted at least this long.
        for (began_by, since) in holding.into_values() {
            let spells = &mut types[began_by].spells;
            spells.longest = spells.longest.max(range.end - since);
        }
        types.sort_by(|one, other| one.example.event_type.cmp(&other.example.event_type));
        Ok(Self { types, end: range.end, days: day })
    }
}

impl TypeSeen {
    fn new(first: &Event) -> Self {
        let example = Event {
            tags: first.tags.clone(),
            ..Event::new(first.event_type.clone(), first.timestamp)
        };
        Self {
            example,
            count: 0,
            last: first.timestamp,
            longest_gap: Millis(0),
            days: Vec::new(),
            values: None,
            spells: Spells::default(),
        }
    }

    fn add(&mut self, event: &Event, day: usize) {
        self.longest_gap = self.longest_gap.max(event.timestamp - self.last);
        (self.count, self.last) = (self.count + 1, event.timestamp);
        if self.days.last() != Some(&day) {
            self.days.push(day);
        }
        if let Some(value) = event.value {
            let first = Values {
                count: 0,
                lowest: value,
                highest: value,
                last: value,
                has_risen: false,
                has_fallen: false,
            };
            let values = self.values.get_or_insert(first);
            (values.lowest, values.highest) = (values.lowest.min(value), values.highest.max(value));
            values.has_risen |= value > values.last;
            values.has_fallen |= value < values.last;
            (values.count, values.last) = (values.count + 1, value);
        }
    }

    /// What follows the last colon.
    pub fn word(&self) -> &str {
        stem_and_word(&self.example.event_type).map_or("", |(_, word)| word)
    }
}

impl Spells {
    fn add(&mut self, length: Millis) {
        *self = Self {
            count: self.count + 1,
            longest: self.longest.max(length),
            total: Millis(self.total.0 + length.0),
        };
    }
}
