//! Which of a submission's events are let into history, and with what time.

use foldhash::HashSet;
use smol_str::SmolStr;

use super::timekeeping::Timekeeper;
use super::{Origin, Receipt, Stored, Unreadable};
use crate::model::{Event, Invalid, limits};
use crate::store::StoreWriter;

type Types = HashSet<SmolStr>;

/// The keys and types of the commit that is being gathered, which the store has yet to see.
#[derive(Default)]
pub struct Admission {
    keys: HashSet<String>,
    new_types: Types,
}

impl Admission {
    /// Gives the events to store, and a receipt in which each of them has an id to be filled in.
    pub fn admit(
        &mut self,
        mut events: Vec<Event>,
        origin: Origin,
        time: &Timekeeper,
        disk: &StoreWriter,
        unreadable: &Unreadable,
    ) -> Result<(Vec<Event>, Receipt), Invalid> {
        let (new_types, surplus) = self.sort_new_types(&events, disk);
        // A broker cannot be refused: it would only send the message again.
        if let Some(event_type) = surplus.iter().min().filter(|_| origin != Origin::Broker) {
            return Err(too_many_types(event_type));
        }
        self.new_types.extend(new_types);
        let mut receipt = Receipt { events: Vec::with_capacity(events.len()) };
        events.retain_mut(|event| {
            event.imported = origin == Origin::Import;
            if !event.imported && !event.arrive(time.now()) {
                if origin == Origin::Broker && time.tags_delayed() {
                    event.add_tag(Event::DELAYED_TAG);
                }
                if time.clock_is_unset() {
                    event.add_tag(Event::CLOCK_SKEW_TAG);
                }
            }
            let admitted = if surplus.contains(&event.event_type) {
                unreadable.record(
                    time.now(),
                    &event.source,
                    event.event_type.as_bytes(),
                    too_many_types(&event.event_type),
                );
                false
            } else {
                event.imported
                    || event
                        .key
                        .as_ref()
                        .is_none_or(|key| !disk.knows_key(key) && self.keys.insert(key.clone()))
            };
            receipt.events.push(Stored { id: admitted.then_some(0), timestamp: event.timestamp });
            admitted
        });
        Ok((events, receipt))
    }

    /// The new types for which there is room, and the rest. Sentinel's own always have room.
    fn sort_new_types(&self, events: &[Event], disk: &StoreWriter) -> (Types, Types) {
        let (mut new, mut surplus) = (Types::default(), Types::default());
        for Event { event_type, source, .. } in events {
            if disk.knows_type(event_type)
                || self.new_types.contains(event_type)
                || new.contains(event_type)
            {
                continue;
            }
            let has_room =
                disk.type_count() + self.new_types.len() + new.len() < limits::EVENT_TYPES;
            let set = if has_room || source == Event::OWN_SOURCE { &mut new } else { &mut surplus };
            set.insert(event_type.clone());
        }
        (new, surplus)
    }
}

fn too_many_types(event_type: &str) -> Invalid {
    let message = format!(
        "`{event_type}` is one event type too many: the limit is {}. Put what varies in `value`, `description` or `tags`.",
        limits::EVENT_TYPES
    );
    Invalid::field("event_type", message)
}
