//! Prometheus metrics: the pipeline's own, and a registry for everyone else's.

use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::store::Commit;

type CounterBy = Family<[(&'static str, String); 1], Counter>;

pub struct Metrics {
    registry: Mutex<Registry>,
    events: CounterBy,
    verdicts: CounterBy,
    commit_seconds: Histogram,
    queue_depth: Gauge,
    events_stored: Gauge,
    unreadable: Counter,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let registry = Mutex::new(Registry::with_prefix("sentinel"));
        let times = Histogram::new(exponential_buckets(0.000_25, 2.0, 15));
        registry.lock().register("commit_seconds", "Time to put one commit on disk", times.clone());
        let metrics = Self {
            events: add(&registry, "events", "Events stored, by source"),
            verdicts: add(&registry, "verdicts", "Verdicts given, by result"),
            commit_seconds: times,
            queue_depth: add(&registry, "queue_depth", "Events waiting for the writer"),
            events_stored: add(&registry, "events_stored", "Events in the store"),
            unreadable: add(&registry, "unreadable_messages", "Messages that could not be read"),
            registry,
        };
        metrics.count_verdicts(0, 0);
        metrics
    }

    /// A new metric, whose name gets the prefix `sentinel_`.
    pub fn add<M: Metric + Clone + Default>(&self, name: &str, help: &str) -> M {
        add(&self.registry, name, help)
    }

    /// Everything, in the OpenMetrics text format.
    pub fn text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry.lock());
        text
    }

    pub(super) fn gauge(&self, queue_depth: usize, events_stored: u64, unreadable: u64) {
        let _one_at_a_time = self.registry.lock();
        self.queue_depth.set(queue_depth as i64);
        self.events_stored.set(events_stored as i64);
        self.unreadable.inc_by(unreadable.saturating_sub(self.unreadable.get()));
    }

    pub(super) fn committed(&self, took: Duration) {
        self.commit_seconds.observe(took.as_secs_f64());
    }

    pub(super) fn stored(&self, commit: &Commit) {
        let mut by_source = foldhash::HashMap::<&str, u64>::default();
        for event in &commit.events {
            // A file may name any number of sources, and each label is kept for good.
            let source = if event.imported { "import" } else { &event.source };
            *by_source.entry(source).or_default() += 1;
        }
        for (source, count) in by_source {
            self.events.get_or_create(&[("source", source.to_owned())]).inc_by(count);
        }
        let kept = commit.verdicts.iter().filter(|verdict| verdict.kept).count();
        self.count_verdicts(kept, commit.verdicts.len() - kept);
    }

    fn count_verdicts(&self, kept: usize, violated: usize) {
        for (result, count) in [("kept", kept), ("violated", violated)] {
            self.verdicts.get_or_create(&[("result", result.to_owned())]).inc_by(count as u64);
        }
    }
}

fn add<M: Metric + Clone + Default>(registry: &Mutex<Registry>, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.lock().register(name, help, metric.clone());
    metric
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Event, Time};

    #[test]
    fn a_source_stays_inside_its_label() {
        let metrics = Metrics::new();
        let event = Event { source: r#"a"} 1 \"#.into(), ..Event::new("x", Time(0)) };
        metrics.stored(&Commit { events: vec![event], ..Commit::default() });
        assert!(
            metrics.text().contains(r#"sentinel_events_total{source="a\"} 1 \\"} 1"#),
            "{}",
            metrics.text()
        );
    }
}
