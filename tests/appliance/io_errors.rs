//! An I/O error at one write or sync after another. `FAULT_STRIDE=1` leaves none out.

use std::fs;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Appliance, Faults, wait_until};

/// Gives `round` an appliance whose next start can fail, and a way to set that off, until the turn
/// of the fault no longer comes.
fn at_each_write(usual_stride: usize, round: impl Fn(&mut Appliance, &dyn Fn()) -> Vec<u64>) {
    let stride = std::env::var("FAULT_STRIDE").map_or(usual_stride, |text| text.parse().unwrap());
    for to_pass in (0..).step_by(stride) {
        let mut appliance = Appliance::setup().stopped();
        let data_dir = appliance.data_dir();
        let faults = Faults::on(&mut appliance, &data_dir);
        appliance.start_again();
        appliance.contract("Gaming", "game AFTER n");
        let acknowledged = round(&mut appliance, &|| faults.plan("error", to_pass));
        if !faults.has_struck() {
            println!("{to_pass} writes and syncs, in steps of {stride}");
            return assert!(to_pass > 0);
        }
        if appliance.process().ended().is_none() {
            appliance.kill();
        }
        appliance.start_again();
        let stored = appliance.list("events?type=n");
        let copies = |n: &u64| stored.iter().filter(|event| event["value"] == *n as f64).count();
        assert!(acknowledged.iter().all(|n| copies(n) == 1), "at call {to_pass}");
        assert_eq!(appliance.list("contracts").len(), 1, "at call {to_pass}");
        appliance.create("backups", json!({}));
    }
}

fn post(appliance: &Appliance, path: &str, body: Value) -> bool {
    let answer = appliance.request(Method::POST, path).json(&body).send();
    answer.is_ok_and(|answer| answer.status() == 201)
}

/// The values, if they were acknowledged.
fn send(appliance: &Appliance, values: std::ops::Range<u64>) -> Vec<u64> {
    let events = values.clone().map(|n| json!({"event_type": "n", "value": n})).collect();
    if post(appliance, "events", events) { values.collect() } else { Vec::new() }
}

#[test]
fn in_a_commit_or_a_fold() {
    at_each_write(2, |appliance, arm| {
        let before = send(appliance, 0..3);
        arm();
        [before, send(appliance, 3..4), send(appliance, 4..600), send(appliance, 600..601)].concat()
    });
}

#[test]
fn in_a_backup() {
    at_each_write(3, |appliance, arm| {
        let before = send(appliance, 0..600);
        arm();
        post(appliance, "backups", json!({}));
        [before, send(appliance, 600..601)].concat()
    });
}

#[test]
fn in_a_repair() {
    at_each_write(11, |appliance, arm| {
        let backed_up = send(appliance, 0..3);
        appliance.create("backups", json!({}));
        let later = [send(appliance, 3..600), send(appliance, 600..601)].concat();
        appliance.kill();
        fs::write(appliance.data_dir().join("store/sled/conf"), "garbage").unwrap();
        arm();
        appliance.spawn();
        wait_until("its start or its end", || {
            appliance.process().ended().is_some()
                || post(appliance, "events", json!({"event_type": "up"}))
        });
        [backed_up, later].concat()
    });
}
