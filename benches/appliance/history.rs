//! HTTP batches, and what a history of one million and of ten million events costs.

use std::ops::Range;
use std::time::Duration;

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::{Value, json};

use crate::gauges::{disk_use, median, memory, middle, row, timed};
use crate::support::appliance::http;
use crate::support::{Appliance, TOKEN, unix_millis};

const MILLION: u64 = 1_000_000;
const BATCH: u64 = 1_000;
const DAY: i64 = 86_400_000;
const PAGES: [&str; 14] = [
    "/",
    "/contracts",
    "/contracts/new",
    "/contracts/1",
    "/contracts/1?days=30",
    "/verdicts/9000",
    "/events",
    "/events?type=exercise",
    "/events?type=reading_1&days=30",
    "/events?type=door:open&days=30",
    "/violations",
    "/sensors",
    "/notifications",
    "/settings",
];

pub const CONTRACTS: &str = r#"[
    {"name": "Games", "conditions": "gaming AFTER 2x exercise WITHIN 6h"},
    {"name": "Door", "conditions": "door:open EXPECT door:closed WITHIN 5m"},
    {"name": "Daily", "conditions": "exercise", "frequency": "daily"}
]"#;

/// Readings from 20 sensors, with one game and one door in a hundred, and a rare workout.
pub fn event_json(n: u64, timestamp: i64) -> String {
    let event_type = match n % 100 {
        _ if n % 5_000 == 7 => "exercise",
        0 => "gaming",
        50 => "door:open",
        51 => "door:closed",
        _ => {
            let value = (n * 7919 % 997) as f64 / 10.0;
            return format!(
                r#"{{"event_type":"reading_{}","timestamp":{timestamp},"value":{value}}}"#,
                n % 20
            );
        }
    };
    format!(r#"{{"event_type":"{event_type}","timestamp":{timestamp}}}"#)
}

struct Bench {
    appliance: Appliance,
    /// Unlike the tests' client, it keeps its connection.
    client: Client,
}

pub fn run() {
    let small = Bench::with_a_million();
    small.pages();
    let mut large = Bench::with_a_million();
    large.fill(MILLION..10 * MILLION, |_| unix_millis());
    compare_verdict_times(&small, &large);
    large.size_and_restart();
}

/// In turns, because the disk's speed drifts by more than the two differ.
fn compare_verdict_times(small: &Bench, large: &Bench) {
    let turns: Vec<_> = (0..2_001).map(|_| [small, large].map(Bench::verdict_time)).collect();
    let [small, large] = [0, 1].map(|side| middle(turns.iter().map(|turn| turn[side])));
    row("one trigger, stored and judged, after one million", format!("{small:.2?}"));
    row("after ten million", format!("{large:.2?}, {:.2}×", large.div_duration_f64(small)));
}

impl Bench {
    fn with_a_million() -> Self {
        let client = http().pool_max_idle_per_host(1).timeout(None).build().unwrap();
        let bench = Self { appliance: Appliance::start(), client };
        for contract in serde_json::from_str::<Vec<Value>>(CONTRACTS).unwrap() {
            bench.appliance.create("contracts", contract);
        }
        // They fill the last 30 days, so that a backtest reads them all.
        let start = unix_millis() - 30 * DAY;
        bench.fill(0..MILLION, |n| start + n as i64 * 30 * DAY / MILLION as i64);
        bench
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, self.appliance.url(path)).bearer_auth(TOKEN)
    }

    /// Gives the size of the answer.
    fn send(&self, request: RequestBuilder) -> u64 {
        request.send().unwrap().error_for_status().unwrap().copy_to(&mut std::io::sink()).unwrap()
    }

    fn fill(&self, events: Range<u64>, timestamp: impl Fn(u64) -> i64) {
        let mut took = Duration::ZERO;
        for first in events.clone().step_by(BATCH as usize) {
            let batch: Vec<String> =
                (first..first + BATCH).map(|n| event_json(n, timestamp(n))).collect();
            let request =
                self.request(Method::POST, "events").body(format!("[{}]", batch.join(",")));
            took += timed(|| _ = self.send(request));
        }
        let rate = (events.end - events.start) as f64 / took.as_secs_f64();
        row(
            &format!("events a second in HTTP batches, up to {}", events.end),
            format!("{rate:.0}"),
        );
    }

    fn verdict_time(&self) -> Duration {
        let request = self.request(Method::POST, "events").body(r#"{"event_type":"gaming"}"#);
        timed(|| _ = self.send(request))
    }

    fn pages(&self) {
        for page in PAGES {
            row(
                &format!("page {page}"),
                format!("{:.1?}", median(11, || _ = self.send(self.request(Method::GET, page)))),
            );
        }
        for rule in [
            "gaming AFTER 2x exercise WITHIN 6h",
            "reading_3 > 90 AFTER NOT reading_4 > 50 WITHIN 1m",
        ] {
            let body = json!({"contract": {"name": "Try", "conditions": rule}});
            let took =
                median(5, || _ = self.send(self.request(Method::POST, "backtest").json(&body)));
            row(&format!("backtest of {}", rule.split(' ').next().unwrap()), format!("{took:.0?}"));
        }
    }

    fn size_and_restart(&mut self) {
        let stored = self.appliance.status()["events_stored"].as_u64().unwrap();
        row(
            "bytes of disk an event, verdicts included",
            disk_use(&self.appliance.data_dir()) / stored,
        );
        row("peak memory while filling", memory(self.appliance.process().id(), "VmHWM:"));
        let took = timed(|| self.appliance.restart());
        row("restart after kill -9", format!("{took:.2?}"));
        let took =
            timed(|| assert!(self.send(self.request(Method::GET, "export/events")) > stored));
        row("full export", format!("{took:.1?}"));
        row(
            "peak memory through restart and export",
            memory(self.appliance.process().id(), "VmHWM:"),
        );
    }
}
