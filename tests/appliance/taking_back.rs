//! An event that was a mistake.

use serde_json::{Value, json};

use crate::support::{Appliance, wait_until};

fn log(appliance: &Appliance, event_type: &str) -> String {
    format!("events/{}", appliance.create("events", json!({"event_type": event_type}))["id"])
}

fn outcomes(appliance: &Appliance) -> Vec<Value> {
    appliance.list("verdicts").into_iter().map(|mut verdict| verdict["kept"].take()).collect()
}

#[test]
fn it_counts_no_more_even_after_a_kill_and_earlier_verdicts_stand() {
    for later_events in [0, 3_000] {
        let mut appliance = Appliance::start();
        appliance.contract("Games", "game AFTER run WITHIN 1h");
        let run = log(&appliance, "run");
        appliance
            .create("events", (0..=later_events).map(|_| json!({"event_type": "other"})).collect());
        appliance.emit("game");
        appliance.delete(&run).expect(204);
        appliance.delete(&run).expect(404);
        appliance.emit("game");
        appliance.restart();
        appliance.emit("game");
        assert_eq!(outcomes(&appliance), [true, false, false]);
        assert_eq!(appliance.list("events?type=run"), [] as [Value; 0]);
        assert_eq!(appliance.status()["events_stored"], later_events + 6);
        let violation = &appliance.list("events?type=contract:invalidation")[0];
        appliance.delete(&format!("events/{}", violation["id"])).expect(409);
    }
}

#[test]
fn the_state_or_the_wait_that_it_began_is_over() {
    let appliance = Appliance::start();
    let paths = ["NEVER door:open", "door:open EXPECT door:closed WITHIN 1h"]
        .map(|rule| format!("contracts/{}", appliance.contract(rule, rule)));
    let states = || paths.each_ref().map(|path| appliance.get(path).expect(200)["state"].take());
    let open = log(&appliance, "door:open");
    assert_eq!(states(), ["violated", "waiting"]);
    appliance.delete(&open).expect(204);
    wait_until("both to end", || states() == ["kept", "unjudged"]);
}
