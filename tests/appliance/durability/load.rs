//! Steady MQTT and HTTP traffic, and the check that none of it was lost or doubled.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{JoinHandle, sleep, spawn};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::{Appliance, Mosquitto, MqttClient, TOKEN};

/// A number from the environment, for a longer run.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |number| number.parse().expect(name))
}

pub fn seeded() -> fastrand::Rng {
    fastrand::Rng::with_seed(setting("DURABILITY_SEED", 1))
}

/// Starts the appliance, and returns at a random moment: during its start in every third round.
pub fn run_for_a_while(
    appliance: &mut Appliance,
    round: u64,
    start: &mut Duration,
    random: &mut fastrand::Rng,
) {
    let began = Instant::now();
    appliance.spawn();
    if round % 3 == 2 {
        return sleep(start.mul_f64(random.f64()));
    }
    appliance.wait_until_up();
    *start = began.elapsed();
    sleep(Duration::from_millis(random.u64(..400)));
}

/// Events that were sent together, each named by the first word of its description.
struct Sending {
    labels: Vec<String>,
    must_be_stored: bool,
}

pub struct Load {
    stop: Arc<AtomicBool>,
    senders: Vec<JoinHandle<Vec<Sending>>>,
}

impl Load {
    /// The appliance is running and subscribed, so the broker keeps its messages from now on.
    pub fn start(appliance: &Appliance, broker: &Mosquitto) -> Self {
        appliance.contract("Gaming", "game AFTER exercise SINCE game");
        appliance.contract("Levels", "FOR EACH device, NEVER it:level > 0");
        let mut load = Self { stop: Arc::default(), senders: Vec::new() };
        let (http, url) = (appliance.http.clone(), appliance.url("events"));
        load.keep_sending("http", 600, move |events| {
            let answer = http.post(&url).bearer_auth(TOKEN).json(&events).send();
            answer.is_ok_and(|answer| answer.status() == 201)
        });
        let client = MqttClient::connect(broker.port);
        load.keep_sending("mqtt", 20, move |events| {
            client.publish_all(events.iter().map(|event| ("sentinel/events", event.to_string())));
            true
        });
        load
    }

    fn keep_sending(
        &mut self,
        name: &'static str,
        most: usize,
        send: impl Fn(Vec<Value>) -> bool + Send + 'static,
    ) {
        let stop = self.stop.clone();
        self.senders.push(spawn(move || {
            let (mut sendings, mut random) = (Vec::new(), seeded());
            while !stop.load(Ordering::Relaxed) {
                let count = if random.u8(..40) == 0 { most } else { random.usize(1..4) };
                let labels: Vec<_> =
                    (0..count).map(|n| format!("{name}-{}-{n}", sendings.len())).collect();
                let events = labels.iter().map(|label| event(label, &mut random)).collect();
                sendings.push(Sending { must_be_stored: send(events), labels });
                sleep(Duration::from_millis(random.u64(..25)));
            }
            sendings
        }));
    }

    /// Ends the traffic, and checks the running appliance against what it acknowledged.
    pub fn check(mut self, appliance: &Appliance, broker: &Mosquitto) {
        self.stop.store(true, Ordering::Relaxed);
        let sendings: Vec<_> =
            self.senders.drain(..).flat_map(|sender| sender.join().unwrap()).collect();
        broker.client().publish("sentinel/events/end", "");
        crate::support::wait_until("the backlog", || !appliance.list("events?type=end").is_empty());
        appliance.emit("game");
        appliance.sync();

        let events = appliance.list("events");
        check_events(&events, &sendings);
        check_verdicts(&events, &appliance.list("verdicts"));
        let acknowledged = sendings.iter().filter(|sending| sending.must_be_stored);
        println!(
            "{} events acknowledged, none lost or doubled",
            acknowledged.map(|s| s.labels.len()).sum::<usize>()
        );
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}

/// Half have a key, and a few a description that is too long for one of the store's values.
fn event(label: &str, random: &mut fastrand::Rng) -> Value {
    let length = if random.u8(..100) == 0 { 12_000 } else { 5 };
    let filler: String = (0..length).map(|_| random.alphanumeric()).collect();
    let types =
        ["game", "game", "exercise", "exercise", "exercise", "a:level", "b:level", "c:level"];
    json!({
        "event_type": random.choice(types),
        "value": random.u8(..2),
        "description": format!("{label} {filler}"),
        "key": random.bool().then_some(label),
    })
}

fn numbers<'a>(items: impl IntoIterator<Item = &'a Value>, pointer: &str) -> Vec<u64> {
    let number = |item: &Value| item.pointer(pointer).and_then(Value::as_u64).unwrap();
    let mut numbers: Vec<_> = items.into_iter().map(number).collect();
    numbers.sort_unstable();
    numbers
}

fn check_events(events: &[Value], sendings: &[Sending]) {
    assert!(numbers(events, "/id").into_iter().eq(1..=events.len() as u64), "ids have gaps");
    let mut stored = HashMap::<&str, u32>::new();
    for description in events.iter().filter_map(|event| event["description"].as_str()) {
        *stored.entry(description.split(' ').next().unwrap()).or_default() += 1;
    }
    let (mut lost, mut doubled, mut torn) = (0, 0, 0);
    for Sending { labels, must_be_stored } in sendings {
        let copies = || labels.iter().map(|label| stored.get(label.as_str()).copied().unwrap_or(0));
        let missing = copies().filter(|copies| *copies == 0).count();
        doubled += copies().filter(|copies| *copies > 1).count();
        lost += if *must_be_stored { missing } else { 0 };
        torn += usize::from(missing > 0 && missing < labels.len());
    }
    assert_eq!((lost, doubled, torn), (0, 0, 0), "events lost, events doubled, batches torn");
}

fn check_verdicts(events: &[Value], verdicts: &[Value]) {
    let of_type =
        |name: &'static str| events.iter().filter(move |event| event["event_type"] == name);
    let (triggered, standing): (Vec<_>, Vec<_>) =
        verdicts.iter().partition(|verdict| verdict["contract"] == "Gaming");
    for (device, level) in [("a", "a:level"), ("b", "b:level"), ("c", "c:level")] {
        let mut is_high = Vec::from_iter(of_type(level).map(|event| event["value"] == 1.0));
        is_high.dedup();
        let violations =
            standing.iter().filter(|one| one["device"] == device && one["kept"] == false);
        assert_eq!(violations.count(), is_high.iter().filter(|high| **high).count(), "{device}");
    }
    assert!(
        numbers(triggered, "/trigger/id") == numbers(of_type("game"), "/id"),
        "each trigger has one verdict"
    );
    let violated = verdicts.iter().filter(|verdict| verdict["kept"] == false);
    assert!(
        numbers(of_type("contract:invalidation"), "/verdict_id") == numbers(violated, "/id"),
        "each violation has one event"
    );
}
