//! The heaviest work that the limits allow, and whether it leaves a lasting cost.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use crate::gauges::{memory, row, timed};
use crate::history::event_json;
use crate::support::{Appliance, Mosquitto, unix_millis, wait_until};

const MILLION: i64 = 1_000_000;
const BATCH: usize = 10_000;

pub fn run() {
    for contracts in [20, 25, 200] {
        full_batch(contracts, "HTTP");
        full_batch(contracts, "MQTT");
    }
    first_trigger();
    export_after_import(false);
    export_after_import(true);
}

fn full_batch(contracts: usize, way: &str) {
    let broker = Mosquitto::start();
    let mut appliance = Appliance::with_broker(&broker);
    for minutes in 1..=contracts {
        appliance.contract(&format!("c{minutes}"), &format!("a AFTER b WITHIN {minutes}m"));
    }
    let batch = Value::from(vec![json!({"event_type": "a"}); BATCH]);
    let took = timed(|| {
        if way == "HTTP" {
            appliance.post("events", batch);
        } else {
            broker.client().publish("sentinel/events", batch.to_string());
            wait_until("the batch", || appliance.status()["mqtt"]["received"] != 0);
        }
        appliance.sync();
    });
    let outcome = if appliance.get("events?limit=1").json["items"] == json!([]) {
        "refused"
    } else {
        "judged"
    };
    let peak = memory(appliance.process().id(), "VmHWM:");
    let afterwards = memory(appliance.process().id(), "RssAnon:");
    row(
        &format!("{BATCH} triggers of {contracts} contracts, by {way}"),
        format!(
            "{outcome} in {took:.2?}, with {peak} at the peak and {afterwards} of its own afterwards"
        ),
    );
}

fn import_a_million(appliance: &Appliance) {
    let start = unix_millis() - MILLION * 1000;
    let lines = (0..MILLION).map(|n| event_json(n as u64, start + n * 1000) + "\n");
    let request = appliance.request(Method::POST, "import").body(lines.collect::<String>());
    request.timeout(Duration::from_secs(600)).send().unwrap().error_for_status().unwrap();
}

/// No summary of a chunk can rule these values out, so each rule reads all history.
fn first_trigger() {
    let appliance = Appliance::start();
    import_a_million(&appliance);
    for n in 0..20 {
        appliance.contract(&format!("c{n}"), &format!("tv AFTER NOT reading_1 = {n}.005"));
    }
    let took = timed(|| appliance.emit("tv"));
    row("the first trigger of 20 rules that read a million events", format!("{took:.1?}"));
}

fn export_after_import(is_busy: bool) {
    let (appliance, is_done) = (Appliance::start(), AtomicBool::new(false));
    let mut live = 0;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            import_a_million(&appliance);
            is_done.store(true, Relaxed);
        });
        while is_busy && !is_done.load(Relaxed) {
            appliance.emit("live");
            live += 1;
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    let took = timed(|| {
        let mut export = appliance.request(Method::GET, "export/events").send().unwrap();
        export.copy_to(&mut std::io::sink()).unwrap();
    });
    row(&format!("exporting a million, imported beside {live} live events"), format!("{took:.2?}"));
}
