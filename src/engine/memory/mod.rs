//! Which selectors an event matches, and when each selector's matches happened.

mod cache;
mod counter;
mod index;
mod past;
mod track;

use std::ops::{Index, IndexMut};

use foldhash::HashMap;
use slab::Slab;
use smol_str::SmolStr;

pub use self::cache::MatchCache;
use self::index::PatternIndex;
pub use self::past::{Match, Past, merge};
pub use self::track::{TermId, Track};
use crate::language::selector_text;
use crate::model::{Event, Operator, Pattern, Position, Selector};

pub type TrackId = usize;
type Key = (Pattern, Option<(Operator, u64)>);

/// One [`Track`] for each distinct selector, shared by the contracts that use it.
#[derive(Default)]
pub struct Tracks {
    all: Slab<Track>,
    by_selector: HashMap<Key, TrackId>,
    index: PatternIndex,
    /// The first event in history, of any type.
    pub origin: Option<Position>,
    /// Goes up when every sum is outdated: by a new origin, time zone or location.
    pub revision: u64,
}

fn key(selector: &Selector) -> Key {
    (
        selector.pattern.clone(),
        selector.comparison.map(|test| (test.operator, test.number.to_bits())),
    )
}

impl Tracks {
    /// Each call must be paired with a [`Tracks::release`].
    pub fn acquire(&mut self, selector: &Selector) -> TrackId {
        let id = *self.by_selector.entry(key(selector)).or_insert_with(|| {
            let id = self
                .all
                .insert(Track::new(selector.clone(), SmolStr::from(selector_text(selector))));
            self.index.insert(&selector.pattern, id);
            id
        });
        self.all[id].users += 1;
        id
    }

    pub fn release(&mut self, id: TrackId) {
        let track = &mut self.all[id];
        track.users -= 1;
        if track.users == 0 {
            self.by_selector.remove(&key(&track.selector));
            self.index.remove(&track.selector.pattern, id);
            self.all.remove(id);
        }
    }

    /// Replaces `matched` with the tracks whose selectors match `event`.
    pub fn find(&self, event: &Event, matched: &mut Vec<TrackId>) {
        matched.clear();
        self.index.find(event, |id| {
            if self.all[id].selector.comparison.is_none_or(|test| test.holds(event.value)) {
                matched.push(id);
            }
        });
    }
}

impl Index<TrackId> for Tracks {
    type Output = Track;
    fn index(&self, id: TrackId) -> &Track {
        &self.all[id]
    }
}

impl IndexMut<TrackId> for Tracks {
    fn index_mut(&mut self, id: TrackId) -> &mut Track {
        &mut self.all[id]
    }
}
