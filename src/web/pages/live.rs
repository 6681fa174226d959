//! Tells open pages when to fetch themselves again.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::response::{Response, sse};
use serde::Deserialize;
use tokio::sync::watch::{Receiver, error::RecvError};
use tokio::time::Instant;

use crate::engine::Definition;
use crate::pipeline::{Intake, Statuses};
use crate::store::Head;
use crate::web::suggestions::Offers;
use crate::web::{App, LiveStream, Query};

/// The pause after a change, which doubles for as long as changes keep coming.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Topic {
    Events,
    Verdicts,
    /// Events, and whatever a device says.
    Devices,
}

impl Topic {
    /// A number that moves with each change on this topic.
    fn version(self, head: &Head) -> u64 {
        match self {
            Self::Events | Self::Devices => {
                head.last_event + head.events_stored + head.last_verdict
            }
            Self::Verdicts => head.last_verdict,
        }
    }

    /// For a page that shows the log as far as `head`.
    pub fn stream_url(self, head: &Head) -> String {
        let name = format!("{self:?}").to_lowercase();
        format!("/live?topic={name}&seen={}", self.version(head))
    }
}

#[derive(Deserialize)]
pub struct Subscription {
    topic: Topic,
    seen: u64,
}

pub async fn stream(
    live: LiveStream,
    State(app): State<App>,
    Query(Subscription { topic, seen }): Query<Subscription>,
) -> Response {
    let pipeline = &app.pipeline;
    let watcher = Watcher {
        topic,
        seen,
        head: pipeline.head(),
        definitions: pipeline.definitions(),
        statuses: pipeline.statuses(),
        intake: pipeline.intake(),
        connections: app.mqtt.connections(),
        messages: app.notifier.changes(),
        devices: app.devices.changes(),
        suggestions: app.suggestions.changes(),
        activity: app.system.activity(),
        throttle: Throttle::default(),
    };
    live.respond(futures_util::stream::unfold(watcher, |mut watcher| async move {
        watcher.changed().await.ok()?;
        Some((sse::Event::default().event("change").data("-"), watcher))
    }))
}

struct Watcher {
    topic: Topic,
    seen: u64,
    head: Receiver<Head>,
    definitions: Receiver<Arc<Vec<Arc<Definition>>>>,
    statuses: Receiver<Statuses>,
    intake: Receiver<Intake>,
    connections: Receiver<u64>,
    messages: Receiver<()>,
    devices: Receiver<()>,
    suggestions: Receiver<Offers>,
    activity: Receiver<crate::system::Activity>,
    throttle: Throttle,
}

impl Watcher {
    async fn changed(&mut self) -> Result<(), RecvError> {
        self.throttle.pause().await;
        let moved = |head: &Head| self.topic.version(head) != self.seen;
        tokio::select! {
            moved = self.head.wait_for(moved) => moved.map(drop),
            changed = self.definitions.changed() => changed,
            changed = self.statuses.changed() => changed,
            changed = self.intake.changed() => changed,
            changed = self.connections.changed() => changed,
            changed = self.messages.changed() => changed,
            changed = self.suggestions.changed() => changed,
            changed = self.devices.changed(), if self.topic == Topic::Devices => changed,
            changed = self.activity.changed() => changed,
        }?;
        // One fetch of the page takes in everything that has changed so far.
        self.seen = self.topic.version(&self.head.borrow());
        self.definitions.mark_unchanged();
        self.statuses.mark_unchanged();
        self.messages.mark_unchanged();
        self.devices.mark_unchanged();
        self.throttle.note_change();
        Ok(())
    }
}

/// Lets a lone change through at once, and a flood through only now and then.
#[derive(Default)]
struct Throttle {
    pause: Duration,
    last_change: Option<Instant>,
}

impl Throttle {
    async fn pause(&self) {
        if let Some(last) = self.last_change {
            tokio::time::sleep_until(last + self.pause).await;
        }
    }

    fn note_change(&mut self) {
        let busy =
            self.last_change.is_some_and(|last| last.elapsed() < self.pause + SHORTEST_PAUSE);
        self.pause = if busy { (self.pause * 2).min(LONGEST_PAUSE) } else { SHORTEST_PAUSE };
        self.last_change = Some(Instant::now());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_flood_is_thinned_and_calm_restores_promptness() {
        let (mut throttle, start, mut changes) = (Throttle::default(), Instant::now(), 0);
        while start.elapsed() < Duration::from_secs(60) {
            throttle.pause().await;
            throttle.note_change();
            changes += 1;
        }
        assert_eq!(changes, 20);
        tokio::time::sleep(Duration::from_secs(10)).await;
        throttle.note_change();
        assert_eq!(throttle.pause, SHORTEST_PAUSE);
    }
}
