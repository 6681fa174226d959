//! Tells open pages when to fetch themselves again.

use std::time::Duration;

use axum::extract::State;
use axum::response::{Response, sse};
use serde::Deserialize;
use tokio::time::Instant;

use crate::web::{App, LiveStream, Query};

/// The rest after a change, which doubles for as long as changes keep coming.
const SHORTEST_REST: Duration = Duration::from_millis(250);
const LONGEST_REST: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Topic {
    Events,
    Verdicts,
}

/// How far the log had come.
#[derive(Clone, Copy)]
pub struct Mark {
    event: u64,
    verdict: u64,
}

impl Mark {
    pub fn of(app: &App) -> Self {
        let head = app.pipeline.store().head();
        Self { event: head.last_event, verdict: head.last_verdict }
    }

    pub fn stream_url(self, topic: Topic) -> String {
        match topic {
            Topic::Events => format!("/live?topic=events&seen={}", self.event + self.verdict),
            Topic::Verdicts => format!("/live?topic=verdicts&seen={}", self.verdict),
        }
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
    let watches =
        (pipeline.head(), pipeline.definitions(), pipeline.intake(), app.notifier.changes());
    let start = (watches, seen, Throttle::default());
    live.respond(futures_util::stream::unfold(
        start,
        move |(mut watches, mut seen, mut throttle)| async move {
            throttle.rest().await;
            let (head, definitions, intake, messages) = &mut watches;
            let moved = head.wait_for(|head| {
                let events = if topic == Topic::Events { head.last_event } else { 0 };
                std::mem::replace(&mut seen, events + head.last_verdict) != seen
            });
            let running = tokio::select! {
                moved = moved => moved.is_ok(),
                changed = definitions.changed() => changed.is_ok(),
                changed = intake.changed() => changed.is_ok(),
                changed = messages.changed() => changed.is_ok(),
            };
            throttle.note_change();
            let change = sse::Event::default().event("change").data("-");
            running.then_some((change, (watches, seen, throttle)))
        },
    ))
}

/// Lets a lone change through at once, and a flood through only now and then.
#[derive(Default)]
struct Throttle {
    rest: Duration,
    last_change: Option<Instant>,
}

impl Throttle {
    async fn rest(&self) {
        if let Some(last) = self.last_change {
            tokio::time::sleep_until(last + self.rest).await;
        }
    }

    fn note_change(&mut self) {
        let busy = self.last_change.is_some_and(|last| last.elapsed() < self.rest + SHORTEST_REST);
        self.rest = if busy { (self.rest * 2).min(LONGEST_REST) } else { SHORTEST_REST };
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
            throttle.rest().await;
            throttle.note_change();
            changes += 1;
        }
        assert_eq!(changes, 20);
        tokio::time::sleep(Duration::from_secs(10)).await;
        throttle.note_change();
        assert_eq!(throttle.rest, SHORTEST_REST);
    }
}
