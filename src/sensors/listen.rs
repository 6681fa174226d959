//! Tries a definition on what a device says now, before it is saved.

use std::time::Duration;

use serde::Serialize;
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;

use super::mapper::{Outcome, Sample};
use super::poll::Poller;
use super::spec::{SensorSpec, Source};
use super::supervisor::Supervisor;
use crate::model::{Invalid, text};
use crate::mqtt::Message;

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

pub async fn listen(
    supervisor: &Supervisor,
    spec: SensorSpec,
    longest: Duration,
    most: usize,
) -> Result<Vec<Heard>, Invalid> {
    let stopping = supervisor.services.tasks.stopping();
    let messages = match &spec.source {
        Source::Mqtt { topic } => stopping
            .run_until_cancelled(collect(supervisor, topic, longest, most))
            .await
            .transpose()?
            .unwrap_or_default(),
        Source::Poll(poll) => {
            let answer =
                Poller::new(poll).read().await.map_err(|problem| Invalid::field("url", problem))?;
            vec![Message { payload: answer.into(), ..Message::default() }]
        }
        Source::Gpio(_) | Source::Hook | Source::Command { .. } => {
            return Err(Invalid::field(
                "kind",
                "Only an MQTT or a polled sensor can be tried out. Save this one, and watch its last value.",
            ));
        }
    };
    let (now, zone) = (supervisor.services.pipeline.now(), supervisor.services.pipeline.zone());
    let mut mapper = spec.mapper();
    let heard = messages.iter().map(|message| {
        let Message { topic, payload, retained, .. } = message;
        let outcomes =
            mapper.read(Sample { topic, payload, replayed: *retained, now, zone: &zone });
        Heard::new(
            message,
            outcomes.into_iter().min_by_key(|one| (one.event.is_err(), one.value.is_none())),
        )
    });
    Ok(heard.collect())
}

/// Live messages push retained ones out, as they are what the user has just caused.
async fn collect(
    supervisor: &Supervisor,
    topic: &str,
    longest: Duration,
    most: usize,
) -> Result<Vec<Message>, Invalid> {
    let status = supervisor.mqtt.status();
    if !status.connected {
        let why = status.last_error.unwrap_or_else(|| "Try again in a moment.".to_owned());
        return Err(Invalid::new(format!("Sentinel is not connected to the broker. {why}")));
    }
    let mut listener = supervisor.mqtt.listen(topic)?;
    let (mut end, mut messages) = (Instant::now() + longest, Vec::<Message>::new());
    while let Ok(message) = timeout_at(end, listener.next()).await {
        if supervisor.mqtt.topics().is_own(&message.topic) {
            continue;
        }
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
    Ok(messages)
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
