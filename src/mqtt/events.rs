//! Reads a message on the topics for events.

use smol_str::SmolStr;

use super::topics::Topics;
use crate::files::{LoggedMessage, MessageReader};
use crate::model::{
    Event, EventInput, Invalid, TimeZone, events_from_json, from_json, limits, with_zone,
};

/// The source of the events that come on Sentinel's own topics.
pub const SOURCE: SmolStr = SmolStr::new_static("mqtt");

/// Adds the events of a message, all or none. `levels` is what follows `events` in its topic.
/// Call it within [`crate::model::with_zone`].
pub fn read(levels: &str, payload: &[u8], events: &mut Vec<Event>) -> Result<(), Invalid> {
    match levels.trim_matches('/') {
        "" => events.extend(events_from_json(payload, &SOURCE)?),
        levels => {
            let event_type = levels.chars().map(|c| if c == '/' { ':' } else { c }).collect();
            events.push(EventInput { event_type, ..fields(payload)? }.live(&SOURCE)?);
        }
    }
    Ok(())
}

/// Reads the topics for events in a log of messages.
pub struct EventTopics(pub Topics);

impl MessageReader for EventTopics {
    fn wants(&self, topic: &str) -> bool {
        self.0.after_events(topic).is_some()
    }

    fn read(
        &mut self,
        message: &LoggedMessage,
        zone: &TimeZone,
        into: &mut Vec<Event>,
    ) -> Result<(), Invalid> {
        let levels = self.0.after_events(&message.topic).filter(|_| !message.retained);
        levels.map_or(Ok(()), |levels| {
            with_zone(zone, || read(levels, message.payload.as_bytes(), into))
        })
    }
}

/// What a payload says about an event whose type is in the topic.
fn fields(payload: &[u8]) -> Result<EventInput, Invalid> {
    let text = str::from_utf8(payload).map_err(|_| {
        Invalid::new("The payload is not UTF-8 text. Send nothing, a number, JSON or plain text.")
    })?;
    let text = text.trim_start_matches('\u{feff}').trim();
    // Text that opens as a JSON object does was meant as one, so a fault in it is reported.
    if text.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with(['"', '}'])) {
        return from_json(text.as_bytes());
    }
    if text.len() > limits::DESCRIPTION_BYTES {
        let (size, most) = (text.len(), limits::DESCRIPTION_BYTES);
        return Err(Invalid::new(format!(
            "The text has {size} bytes. Shorten it to {most} or fewer."
        )));
    }
    let value = text.parse().ok().filter(|number: &f64| number.is_finite());
    let description = (value.is_none() && !text.is_empty()).then(|| text.to_owned());
    Ok(EventInput { value, description, ..EventInput::default() })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn events(levels: &str, payload: &[u8]) -> Result<Vec<Event>, Invalid> {
        let mut events = Vec::new();
        read(levels, payload, &mut events).map(|()| events)
    }

    #[test]
    fn a_payload_is_nothing_a_number_an_object_or_text() {
        for (payload, value, description) in [
            ("", None, None),
            (" -21.5\n", Some(-21.5), None),
            (
                r#"{"value": 3, "description": "run", "event_type": "other"}"#,
                Some(3.0),
                Some("run"),
            ),
            ("{}", None, None),
            ("NaN", None, Some("NaN")),
            ("{curly} text", None, Some("{curly} text")),
        ] {
            let event = events("/door/open", payload.as_bytes()).unwrap().remove(0);
            assert_eq!(event.event_type, "door:open");
            assert_eq!((event.value, event.description.as_deref()), (value, description));
        }
    }

    #[test]
    fn what_cannot_be_read_says_why() {
        for (levels, payload, reason) in [
            ("/a", &b"\xff\xd8"[..], "UTF-8"),
            ("/a", br#"{"value": 3"#, "not valid JSON"),
            ("/a", br#"{"timestamp": "soon"}"#, "timestamp"),
            ("/contract/invalidation", b"", "Sentinel's own"),
            ("", b"", "not valid JSON"),
            ("", br#"[{"event_type": "a"}, {}]"#, "Event 2"),
        ] {
            let refusal = events(levels, payload).unwrap_err();
            assert!(refusal.message.contains(reason), "{refusal}");
        }
    }
}
