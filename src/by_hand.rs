//! Tells the events that people log by hand from those that a device reports.

use std::sync::Arc;

use smol_str::SmolStr;

use crate::model::{Event, History, Pattern, Position, Selector, Side, StoreResult, stem_and_word};

/// The sources of what is logged on a page, and with a message's button.
pub const PAGE: SmolStr = SmolStr::new_static("web");
pub const BUTTON: SmolStr = SmolStr::new_static("button in a message");

pub fn logged_it(event: &Event) -> bool {
    event.source == PAGE || event.source == BUTTON
}

/// Knows whether a sensor or a watched device gives events of a type.
#[derive(Clone)]
pub struct ByHand(Arc<dyn Fn(&str) -> bool + Send + Sync>);

impl ByHand {
    pub fn new(is_sensed: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Self(Arc::new(is_sensed))
    }

    pub fn is_sensed(&self, event_type: &str) -> bool {
        self.0(event_type)
    }

    /// The type that a bare event needs to match `selector`, if that is one that people log. Of a
    /// heartbeat or a state, this is believed only once someone has.
    pub fn type_of(
        &self,
        selector: &Selector,
        is_heartbeat: bool,
        history: &dyn History,
    ) -> StoreResult<Option<SmolStr>> {
        let Selector { pattern: Pattern::Type(name), comparison: None } = selector else {
            return Ok(None);
        };
        if Event::check_live_type(name).is_err() || self.is_sensed(name) {
            return Ok(None);
        }
        let last = history.last_event(std::slice::from_ref(selector), Position::LAST)?;
        let is_state = stem_and_word(name).is_some_and(|(_, word)| Side::of(word).is_some());
        let is_likely = !is_heartbeat && !is_state;
        let by_hand = last.map_or(is_likely, |last| {
            logged_it(&last) || (is_likely && last.source != crate::mqtt::SOURCE)
        });
        Ok(by_hand.then(|| name.clone()))
    }
}
