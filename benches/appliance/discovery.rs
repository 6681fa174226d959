//! What announced devices cost: to list, and for each message.

use serde_json::json;

use crate::gauges::{cpu_time, memory, row, timed};
use crate::support::{Appliance, Mosquitto, wait_until};

const MESSAGES: u32 = 20_000;

/// Zigbee2MQTT's one list, or a topic for each entity as Home Assistant has it.
fn announcements(via: &str, count: usize) -> Vec<(String, String)> {
    let words = ["temperature", "humidity", "battery"];
    if via == "Zigbee2MQTT" {
        let exposes = words.map(|word| json!({"type": "numeric", "name": word, "property": word, "access": 1, "description": "x".repeat(1_500)}));
        let device = |n| json!({"ieee_address": format!("0x{n}"), "friendly_name": format!("d{n}"), "definition": {"exposes": exposes}});
        return vec![(
            "z/bridge/devices".to_owned(),
            json!(Vec::from_iter((0..count).map(device))).to_string(),
        )];
    }
    let entity = |n, word| {
        let template = format!("{{{{ value_json.{word} }}}}");
        let config = json!({"stat_t": format!("z/d{n}"), "dev_cla": word, "val_tpl": template, "dev": {"ids": format!("d{n}"), "name": format!("d{n}")}});
        (format!("homeassistant/sensor/d{n}/{word}/config"), config.to_string())
    };
    (0..count).flat_map(|n| words.map(|word| entity(n, word))).collect()
}

pub fn run() {
    for (via, count) in
        ["Zigbee2MQTT", "Home Assistant"].into_iter().flat_map(|via| [(via, 5), (via, 500)])
    {
        let broker = Mosquitto::start();
        let (mut appliance, client) = (Appliance::with_broker(&broker), broker.client());
        let (pid, announcements) = (appliance.process().id(), announcements(via, count));
        let before = memory(pid, "RssAnon:");
        let listing = timed(|| {
            client.publish_all(announcements);
            wait_until("the list", || {
                let all = appliance.get("devices").expect(200)["items"].take();
                all[count - 1]["signals"][2].is_object()
            });
        });
        let after = memory(pid, "RssAnon:");
        row(
            &format!("{count} devices of {via}: listed in"),
            format!("{listing:.0?}; RssAnon {before}, then {after}"),
        );

        appliance.post("devices/watch", json!({"all": true})).expect(200);
        let received = || appliance.status()["mqtt"]["received"].as_u64().unwrap();
        let (goal, began) = (received() + u64::from(MESSAGES), cpu_time(pid));
        let payload = |n: u32| json!({"temperature": n, "humidity": 50, "battery": 90}).to_string();
        client
            .publish_all((0..MESSAGES).map(|n| (format!("z/d{}", n as usize % count), payload(n))));
        wait_until("the messages", || received() >= goal);
        appliance.sync();
        row("  CPU for a message", format!("{:.1?}", (cpu_time(pid) - began) / MESSAGES));
    }
}
