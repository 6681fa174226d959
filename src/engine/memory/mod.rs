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

use self::index::PatternIndex;
pub use self::past::{Match, Past, merge};
pub use self::track::{TermId, Track};
use crate::language::selector_text;
use crate::model::{Event, Selector};

pub type TrackId = usize;

/// One [`Track`] for each distinct selector, shared by the contracts that use it.
#[derive(Default)]
pub struct Tracks {
    all: Slab<Track>,
    by_text: HashMap<SmolStr, TrackId>,
    index: PatternIndex,
}

impl Tracks {
    /// Each call must be paired with a [`Tracks::release`].
    pub fn acquire(&mut self, selector: &Selector) -> TrackId {
        let text = SmolStr::from(selector_text(selector));
        let id = self.by_text.get(&text).copied().unwrap_or_else(|| self.add(selector, text));
        self.all[id].users += 1;
        id
    }

    fn add(&mut self, selector: &Selector, text: SmolStr) -> TrackId {
        let id = self.all.insert(Track::new(selector.clone(), text.clone()));
        self.by_text.insert(text, id);
        self.index.insert(&selector.pattern, id);
        id
    }

    pub fn release(&mut self, id: TrackId) {
        let track = &mut self.all[id];
        track.users -= 1;
        if track.users == 0 {
            self.by_text.remove(&track.text);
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

    pub fn selectors(&self) -> impl Iterator<Item = &Selector> {
        self.all.iter().map(|(_, track)| &track.selector)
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
