//! Tries a definition on what a device says now, before it is saved.

use std::time::Duration;

use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use serde::Serialize;
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;

use super::mapper::{Outcome, Sample};
use super::poll::Poller;
use super::spec::{SensorSpec, Source};
use super::supervisor::Supervisor;
use crate::model::{Invalid, text};
use crate::mqtt::{Message, Mqtt};

/// Time for the copies and follow-ups of a first live message.
const AFTERWARDS: Duration = Duration::from_secs(1);
const SHOWN_BYTES: usize = 2_000;

/// A message, and what the mapping makes of it.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Heard {
    /// Empty for a polled sensor.
    pub topic: String,
    /// The start of the payload.
    pub payload: String,
    pub retained: bool,
    /// The value that the mapping found.
    pub found: Option<String>,
    pub event_type: Option<String>,
    pub value: Option<f64>,
    /// Why it gives no event.
    pub passed_over: Option<String>,
}

/// What a draft hears, for as long as it is kept. A polled address is read once.
pub async fn listen(
    supervisor: &Supervisor,
    spec: SensorSpec,
) -> Result<BoxStream<'static, Heard>, Invalid> {
    let messages = match &spec.source {
        Source::Mqtt { topic } => messages_on(&supervisor.mqtt, topic)?.boxed(),
        Source::Poll(poll) => {
            let answer =
                Poller::new(poll).read().await.map_err(|problem| Invalid::field("url", problem))?;
            stream::iter([Message { payload: answer.into(), ..Message::default() }]).boxed()
        }
        Source::Gpio(_) | Source::Hook | Source::Command { .. } => {
            return Err(Invalid::field(
                "kind",
                "Only an MQTT or a polled sensor can be tried out. Save this one, and watch its last value.",
            ));
        }
    };
    let (pipeline, mut mapper) = (supervisor.services.pipeline.clone(), spec.mapper());
    let heard = messages.map(move |message| {
        let (Message { topic, payload, retained, .. }, zone) = (&message, &pipeline.zone());
        let outcomes =
            mapper.read(Sample { topic, payload, replayed: *retained, now: pipeline.now(), zone });
        Heard::new(
            &message,
            outcomes.into_iter().min_by_key(|one| (one.event.is_err(), one.value.is_none())),
        )
    });
    Ok(heard.take_until(supervisor.services.tasks.stopping().cancelled_owned()).boxed())
}

fn messages_on(mqtt: &Mqtt, topic: &str) -> Result<impl Stream<Item = Message> + use<>, Invalid> {
    let status = mqtt.status();
    if !status.connected {
        let why = status.last_error.unwrap_or_else(|| "Try again in a moment.".to_owned());
        return Err(Invalid::new(format!("Sentinel is not connected to the broker. {why}")));
    }
    let all = stream::unfold(mqtt.listen(topic)?, async |mut listener| {
        Some((listener.next().await, listener))
    });
    let own = mqtt.topics().clone();
    Ok(all.filter(move |message| std::future::ready(!own.is_own(&message.topic))))
}

/// What comes until a second after the first live message. Live messages push retained ones out, as
/// they are what the user has just caused.
pub async fn first_heard(
    mut heard: BoxStream<'_, Heard>,
    longest: Duration,
    most: usize,
) -> Vec<Heard> {
    let (mut end, mut messages) = (Instant::now() + longest, Vec::<Heard>::new());
    while let Ok(Some(message)) = timeout_at(end, heard.next()).await {
        if !message.retained {
            end = end.min(Instant::now() + AFTERWARDS);
        }
        if messages.len() >= most {
            match messages.iter().rposition(|kept| kept.retained) {
                Some(place) if !message.retained => _ = messages.remove(place),
                Some(_) => continue,
                None => break,
            }
        }
        messages.push(message);
    }
    messages
}

impl Heard {
    fn new(message: &Message, outcome: Option<Outcome>) -> Self {
        let (found, event) = outcome.map_or((None, None), |one| (one.value, Some(one.event)));
        let (event, passed_over) = match (message.oversize, event) {
            (Some(size), _) => {
                (None, Some(format!("The payload has {size} bytes, too many to try here.")))
            }
            (None, Some(Ok(event))) => (Some(event), None),
            (None, Some(Err(pass))) => (None, Some(pass.to_string())),
            (None, None) => (None, Some("The list at `each` is empty.".to_owned())),
        };
        Self {
            topic: message.topic.clone(),
            payload: text::shorten(&String::from_utf8_lossy(&message.payload), SHOWN_BYTES)
                .into_owned(),
            retained: message.retained,
            found,
            value: event.as_ref().and_then(|event| event.value),
            event_type: event.map(|event| event.event_type.into()),
            passed_over,
        }
    }
}
