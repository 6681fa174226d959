//! Kills under load, and retention. Power cuts and full disks are in `tests/disks`.

mod load;

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use self::load::{Load, run_for_a_while, seeded, setting};
use crate::support::{Appliance, Mosquitto, unix_millis, wait_until};

#[test]
fn kills_under_load_lose_nothing_and_double_nothing() {
    let broker = Mosquitto::start();
    let mut appliance = Appliance::with_broker(&broker);
    let load = Load::start(&appliance, &broker);
    let (mut random, mut start) = (seeded(), Duration::ZERO);
    appliance.kill();
    for round in 0..setting("DURABILITY_KILLS", 6) {
        run_for_a_while(&mut appliance, round, &mut start, &mut random);
        assert_eq!(appliance.process().ended(), None, "it ended by itself in round {round}");
        appliance.kill();
    }
    appliance.start_again();
    load.check(&appliance, &broker);
}

#[test]
fn a_kill_while_the_store_is_created_leaves_one_that_opens() {
    let (mut random, mut creation) = (seeded(), Duration::from_millis(20));
    for _ in 0..setting("DURABILITY_KILLS", 6).div_ceil(4).max(3) {
        let mut appliance = Appliance::setup().stopped();
        appliance.spawn();
        wait_until("the store's folder", || appliance.data_dir().join("store").exists());
        std::thread::sleep(creation.mul_f64(random.f64()));
        appliance.kill();
        let began = Instant::now();
        appliance.start_again();
        creation = began.elapsed() / 2;
        appliance.emit("exercise");
    }
}

#[test]
fn disk_use_levels_off_and_pruning_changes_no_verdict() {
    const LIMIT: u64 = 16_000_000;
    let mut appliance = Appliance::setup().toml("[retention]\nmax_size = '16 MB'").start();
    appliance.contract("Ever", "game AFTER 2x exercise");
    let old = |name| json!({"event_type": name, "timestamp": unix_millis() - 86_400_000});
    appliance.create("events", json!([old("exercise"), old("unneeded"), old("exercise")]));

    let mut random = seeded();
    let mut reading = || {
        let description: String = (0..120).map(|_| random.alphanumeric()).collect();
        json!({"event_type": "reading", "description": description})
    };
    let (mut sizes, batches) = (Vec::new(), setting("DURABILITY_BATCHES", 12));
    for _ in 0..batches {
        appliance.create("events", Value::from_iter((0..5_000).map(|_| reading())));
        sizes.push(appliance.data_dir().join("store/sled/db").metadata().unwrap().len());
    }
    assert!(sizes.iter().all(|size| *size <= LIMIT), "{sizes:?}");
    println!("the store's size after each batch: {sizes:?}");
    wait_until("pruning", || appliance.list("events?type=unneeded").is_empty());

    appliance.restart();
    appliance.emit("game");
    assert_eq!(appliance.list("verdicts")[0]["kept"], true);
}
