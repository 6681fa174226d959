//! Deliveries, failures and backlogs, by channel.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;

use super::channel::{ChannelSpec, Failure};
use super::state::Channel;
use crate::pipeline::Metrics;

type Labels<const N: usize> = [(&'static str, String); N];

pub struct Deliveries {
    delivered: Family<Labels<1>, Counter>,
    failed: Family<Labels<2>, Counter>,
    backlog: Family<Labels<1>, Gauge>,
}

fn of(channel: &str) -> Labels<1> {
    [("channel", channel.to_owned())]
}

fn of_failure(channel: &str, permanent: bool) -> Labels<2> {
    let kind = if permanent { "permanent" } else { "temporary" };
    [("channel", channel.to_owned()), ("kind", kind.to_owned())]
}

impl Deliveries {
    pub fn register(metrics: &Metrics) -> Self {
        Self {
            delivered: metrics.add("deliveries", "Messages delivered, by channel"),
            failed: metrics.add("delivery_failures", "Attempts that failed, by channel"),
            backlog: metrics.add("outbox_messages", "Messages not yet delivered"),
        }
    }

    /// Starts a channel's counts at zero, so that its first failure shows as a rise.
    pub fn add(&self, channel: &Channel) {
        let name = &channel.spec.name;
        self.delivered.get_or_create(&of(name)).inc_by(0);
        for permanent in [false, true] {
            self.failed.get_or_create(&of_failure(name, permanent)).inc_by(0);
        }
        self.backlog(channel);
    }

    pub fn remove(&self, ChannelSpec { name, .. }: &ChannelSpec) {
        self.delivered.remove(&of(name));
        self.backlog.remove(&of(name));
        for permanent in [false, true] {
            self.failed.remove(&of_failure(name, permanent));
        }
    }

    pub fn attempt(&self, channel: &str, outcome: &Result<(), Failure>) {
        match outcome {
            Ok(()) => self.delivered.get_or_create(&of(channel)).inc(),
            Err(failure) => {
                self.failed.get_or_create(&of_failure(channel, failure.permanent)).inc()
            }
        };
    }

    pub fn backlog(&self, channel: &Channel) {
        let messages = channel.outbox.messages().len();
        self.backlog.get_or_create(&of(&channel.spec.name)).set(messages as i64);
    }
}
