//! One status: the API, the pages, the retained topics and the messages tell the same story.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::notify::receiver::Receiver;
use crate::support::{Appliance, Mosquitto, MqttClient, unix_millis, wait_for, wait_until};

/// Each with the rule that an edit swaps it for.
const RULES: [[&str; 2]; 3] = [
    ["game AFTER run WITHIN 1h", "game AFTER run WITHIN 2h"],
    ["open EXPECT closed WITHIN 20m", "open EXPECT closed WITHIN 30m"],
    ["beat EXPECT beat WITHIN 1h", "beat EXPECT beat WITHIN 2h"],
];
const MINUTE: i64 = 60;

struct Home {
    appliance: Appliance,
    watcher: MqttClient,
    hook: Receiver,
    _broker: Mosquitto,
    topics: BTreeMap<String, String>,
    start: i64,
}

impl Home {
    fn with(rules: &[&str]) -> Self {
        let (broker, hook) = (Mosquitto::start(), Receiver::start());
        let (appliance, watcher) = (Appliance::with_broker(&broker), broker.client());
        watcher.subscribe("sentinel/contracts/#");
        appliance.create("channels", json!({"name": "hook", "kind": "webhook", "url": hook.url()}));
        for rule in rules {
            appliance
                .create("contracts", json!({"name": rule, "conditions": rule, "cooldown": "0s"}));
        }
        let start = unix_millis() / 1000;
        Self { appliance, watcher, hook, _broker: broker, topics: BTreeMap::new(), start }
    }

    fn dated(&self, event_type: &str, minutes_ago: i64) -> Value {
        json!({"event_type": event_type, "timestamp": self.start - minutes_ago * MINUTE})
    }

    fn send_late(&self, event_type: &str, minutes_ago: i64) {
        self.appliance.create("events", self.dated(event_type, minutes_ago));
    }

    fn contract(&self, id: usize) -> Value {
        self.appliance.get(&format!("contracts/{id}")).expect(200)
    }

    fn heading(&self, id: usize) -> String {
        let page = self.appliance.get(&format!("/contracts/{id}")).text;
        page.split_once("id=\"standing\"").unwrap().1.split_once("</h2>").unwrap().0.to_owned()
    }

    fn topic(&mut self, id: usize, name: &str) -> Option<&str> {
        self.topics.extend(self.watcher.received().map(|message| (message.topic, message.text)));
        self.topics.get(&format!("sentinel/contracts/{id}/{name}")).map(String::as_str)
    }

    /// Whether the last message about the contract says that the trouble is over.
    fn told_over(&self, id: usize) -> Option<bool> {
        let bodies = self.hook.requests().into_iter().map(|request| request.json);
        let items = bodies.flat_map(|body| body["items"].as_array().cloned().unwrap_or(vec![body]));
        let last = items.rev().find(|item| item["contract_id"] == id)?;
        let text = last["text"].as_str().unwrap_or_default();
        Some(last["kept_again"] == true || text.contains("Kept again"))
    }

    /// Compares everything with the API, and gives its `ongoing`. An `edited` contract's trouble may
    /// have ended with nothing said.
    fn agreed(&mut self, id: usize, edited: bool, story: &str) -> bool {
        let contract = self.contract(id);
        let ongoing = contract["ongoing"] == true;
        let latest = self.appliance.list(&format!("verdicts?contract={id}")).into_iter();
        let latest = latest.max_by_key(|one| (one["at"].to_string(), one["id"].as_u64()));
        let word = latest.map(|verdict| if verdict["kept"] == true { "kept" } else { "violated" });
        let story = format!("{story}\n{contract}");
        let state = contract["state"].as_str().unwrap();
        assert!(["waiting", "paused", word.unwrap_or("unjudged")].contains(&state), "{story}");
        assert!(!ongoing || word == Some("violated"), "{story}");
        let heading = self.heading(id);
        assert_eq!(heading.contains("seal bad"), ongoing, "{heading}\n{story}");
        let waits =
            ["Waiting", "Due by", "Due again by"].iter().any(|words| heading.contains(words));
        assert_eq!(waits, state == "waiting", "{heading}\n{story}");
        wait_until(&format!("the topics to agree with {story}"), || {
            self.topic(id, "state") == word
                && self.topic(id, "problem") == Some(if ongoing { "ON" } else { "OFF" })
        });
        wait_until(&format!("the last message to agree with {story}"), || {
            match self.told_over(id) {
                None => !ongoing,
                Some(over) => over != ongoing || (edited && !ongoing),
            }
        });
        ongoing
    }
}

#[test]
fn all_agree_after_each_event_edit_and_restart() {
    let seeds = std::env::var("SENTINEL_TEST_SEEDS").map_or(6, |count| count.parse().unwrap());
    let mut turns = 0;
    for seed in 0..seeds {
        let (mut rng, mut home) = (Rng::with_seed(seed), Home::with(&RULES.map(|rules| rules[0])));
        let (mut sent, mut story) = (vec![home.dated("open", 600)], format!("seed {seed}:"));
        let (mut edited, mut ongoing) = ([false; 3], [false; 3]);
        for step in 0..40 {
            let event_type =
                rng.choice(["game", "game", "run", "open", "open", "closed", "beat"]).unwrap();
            let place = rng.usize(..RULES.len());
            let event = match rng.u32(..20) {
                0 => {
                    home.appliance.restart();
                    story += " restart";
                    None
                }
                1 | 2 => {
                    let (rule, enabled) = (RULES[place][rng.usize(..2)], rng.u32(..3) > 0);
                    let edit = json!({"name": rule, "conditions": rule, "enabled": enabled, "cooldown": "0s"});
                    home.appliance.put(&format!("contracts/{}", place + 1), edit).expect(200);
                    edited[place] = true;
                    story += &format!(" [{rule}: {enabled}]");
                    None
                }
                3..6 => rng.choice(&sent).cloned(),
                6 if step > 25 => Some(json!({"event_type": event_type})),
                _ => {
                    Some(home.dated(
                        event_type,
                        (40 - step) * 15 + rng.choice([0, 0, 0, 40, 200]).unwrap(),
                    ))
                }
            };
            if let Some(event) = event {
                story += &format!(" {event}");
                home.appliance.create("events", event.clone());
                sent.push(event);
            }
            home.appliance.sync();
            for place in 0..RULES.len() {
                let now = home.agreed(place + 1, edited[place], &story);
                turns += u64::from(std::mem::replace(&mut ongoing[place], now) != now);
                edited[place] &= !now;
            }
        }
    }
    assert!(turns > 3 * seeds, "the trouble came or went only {turns} times");
}

#[test]
fn a_late_kept_verdict_gives_no_false_all_clear() {
    let mut home = Home::with(&[RULES[0][0]]);
    home.appliance.emit("game");
    home.send_late("run", 310);
    home.send_late("game", 300);
    home.appliance.create("events", json!({"event_type": "note", "tags": ["notification"]}));
    assert_eq!(home.hook.fields("kind", 2), ["violation", "notice"]);
    assert!(home.agreed(1, false, "a late game"));
}

#[test]
fn a_goal_that_is_met_late_sends_one_all_clear() {
    let mut home = Home::with(&["open EXPECT closed WITHIN 5m"]);
    home.send_late("open", 17);
    assert!(home.agreed(1, false, "an open door"));
    home.send_late("closed", 10);
    assert!(!home.agreed(1, false, "a door closed late"));
    assert_eq!(home.contract(1)["state"], "violated");
    home.appliance.emit("closed");
    home.appliance.restart();
    home.appliance.create("events", json!({"event_type": "note", "tags": ["notification"]}));
    assert_eq!(home.hook.fields("kind", 3), ["violation", "recovery", "notice"]);
    assert!(home.hook.fields("text", 3)[1].as_str().unwrap().ends_with(", after 7 min in all."));
    assert_eq!(home.appliance.list("verdicts").len(), 1);
    assert!(!home.appliance.get("/").text.contains("Violated</"));
}

#[test]
fn a_violated_contract_that_waits_again_shows_both() {
    let home = Home::with(&["open EXPECT closed WITHIN 5m"]);
    home.send_late("open", 17);
    home.appliance.emit("open");
    let contract = home.contract(1);
    assert_eq!((&contract["state"], &contract["ongoing"]), (&json!("waiting"), &json!(true)));
    assert!(home.heading(1).contains("Violated") && home.heading(1).contains("Waiting again"));
}

#[test]
fn a_device_whose_clock_is_behind_is_given_time_to_send_its_goal() {
    let home = Home::with(&["open EXPECT closed WITHIN 5m"]);
    home.watcher.publish("sentinel/events", home.dated("open", 60).to_string());
    wait_until("the wait", || home.contract(1)["state"] == "waiting");
    home.watcher.publish("sentinel/events", home.dated("closed", 59).to_string());
    let verdict = wait_for("a verdict", || home.appliance.list("verdicts").pop());
    assert_eq!(verdict["kept"], true);
}
