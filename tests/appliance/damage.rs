//! Stores that a failing card has damaged. `DAMAGES=1000` makes a long run.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::notify::receiver::Receiver;
use crate::support::{Appliance, run, wait_for};

const REPAIRED: &str = "events?type=sentinel:store_repaired";
const BACKED_UP: u64 = 3_000;
const SENT: u64 = 4_700;

fn send(appliance: &Appliance, values: std::ops::Range<u64>, batch: usize) {
    let event = |n: u64| json!({"event_type": "n", "value": n, "description": format!("{:x}", n.wrapping_mul(0x9e37_79b9_7f4a_7c15))});
    for values in Vec::from_iter(values).chunks(batch) {
        appliance.create("events", values.iter().copied().map(event).collect());
    }
}

/// Killed, with two backups, and history and a contract from after them.
fn lived_in() -> Appliance {
    let mut appliance = Appliance::start();
    appliance.contract("Early", "game AFTER n WITHIN 1h");
    for values in [0..2_000, 2_000..BACKED_UP] {
        send(&appliance, values, 250);
        appliance.create("backups", json!({}));
    }
    appliance.restart();
    appliance.contract("Late", "NEVER n < 0");
    send(&appliance, BACKED_UP..4_000, 1_000);
    send(&appliance, 4_000..SENT, 5);
    appliance.kill();
    appliance
}

fn copy_of(original: &Appliance) -> Appliance {
    let copy = Appliance::setup().stopped();
    fs::create_dir(copy.data_dir()).unwrap();
    let folders = ["store", "backups"].map(|name| original.data_dir().join(name));
    assert_eq!(run(Command::new("cp").arg("-a").args(folders).arg(copy.data_dir()), b"").status, 0);
    copy
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut all: Vec<_> =
        paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect();
    all.sort();
    all
}

fn contents(folder: &Path) -> Vec<Vec<u8>> {
    let own = files(folder).into_iter().filter(|path| !path.ends_with("damage-found"));
    own.map(|path| fs::read(path).unwrap()).collect()
}

/// Flips a bit, zeroes a block or cuts a tail, and keeps the file's time.
fn harm(store: &Path, random: &mut Rng) -> String {
    let path =
        if random.bool() { store.join("sled/db") } else { random.choice(files(store)).unwrap() };
    let (mut bytes, time) =
        (fs::read(&path).unwrap(), path.metadata().unwrap().modified().unwrap());
    let used: Vec<usize> = (0..bytes.len()).filter(|at| bytes[*at] != 0).collect();
    let Some(at) = random.choice(used) else { return String::new() };
    let kind = random.choice(["bit", "block", "tail"]).unwrap();
    match kind {
        "bit" => bytes[at] ^= 1 << random.u8(..8),
        "block" => bytes[at / 4096 * 4096..].iter_mut().take(4096).for_each(|byte| *byte = 0),
        _ => bytes.truncate(at),
    }
    // No start can tell a stamp that has become a later one from a newer release's.
    if path.ends_with("format") && matches!(bytes[..], [.., b' ', b'3'..=b'9', b'\n']) {
        return harm(store, random);
    }
    fs::write(&path, bytes).unwrap();
    fs::File::open(&path).unwrap().set_modified(time).unwrap();
    format!("{kind} at {at} of {}; ", path.file_name().unwrap().display())
}

/// Reads everything, and so waits for the repair of whatever that meets.
fn values(appliance: &Appliance) -> BTreeSet<u64> {
    let text = wait_for("all of history", || {
        let get = |path| {
            appliance
                .request(reqwest::Method::GET, path)
                .send()
                .ok()?
                .error_for_status()
                .ok()?
                .text()
                .ok()
        };
        get("backup").and(get("export/events?format=jsonl&type=n"))
    });
    text.lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["value"].as_f64().unwrap() as u64)
        .collect()
}

#[test]
fn every_damaged_store_comes_back_with_all_that_was_backed_up_and_announces_any_loss() {
    let number = |name, usual| std::env::var(name).map_or(usual, |value| value.parse().unwrap());
    let (original, first, mut tally) = (lived_in(), number("DAMAGE_SEED", 0), [0; 3]);
    for seed in first..first + number("DAMAGES", 12) {
        let (mut appliance, mut random) = (copy_of(&original), Rng::with_seed(seed));
        let store = appliance.data_dir().join("store");
        let story: String = (0..random.u8(1..=2)).map(|_| harm(&store, &mut random)).collect();
        let (story, damaged) = (format!("seed {seed}: {story}"), contents(&store));
        println!("{story}");
        appliance.start_again();
        let found_at_start = !appliance.log().contains("is repaired at the start");
        let values = values(&appliance);
        assert!((0..BACKED_UP).all(|value| values.contains(&value)), "{story}");
        assert_eq!(appliance.list("contracts").len(), 2, "{story}");
        let notice =
            appliance.list(REPAIRED).pop().map(|mut event| event["description"].take().to_string());
        let lost = SENT - values.len() as u64;
        match &notice {
            None => assert_eq!(lost, 0, "{story}"),
            Some(notice) => assert!(
                lost == 0 || notice.contains("Lost ") || notice.contains("may have been lost"),
                "{story}{notice}"
            ),
        }
        if notice.is_some()
            && found_at_start
            && !appliance.log().contains("is repaired at the start")
        {
            assert!(contents(&appliance.data_dir().join("store.damaged.1")) == damaged, "{story}");
        }
        appliance.emit("game");
        assert_eq!(appliance.list("verdicts").len(), 1, "{story}");
        tally[usize::from(notice.is_some()) + usize::from(lost > 0)] += 1;
    }
    println!("unharmed, repaired whole, repaired with a loss: {tally:?}");
}

#[test]
fn a_loss_is_told_to_every_channel_and_makes_a_violation_uncertain() {
    let (mut appliance, receiver) = (Appliance::start(), Receiver::start());
    appliance.create(
        "channels",
        json!({"name": "a", "kind": "webhook", "url": receiver.url(), "min_priority": "critical"}),
    );
    appliance.create("backups", json!({}));
    appliance.contract("Games", "game AFTER run WITHIN 1h");
    appliance.emit("run");
    appliance.stop();
    fs::remove_file(appliance.data_dir().join("store/sled/db")).unwrap();
    appliance.start_again();
    let message = receiver.wait_for(1).remove(0).json;
    assert_eq!(message["title"], "Sentinel: store repaired");
    assert!(
        message["text"].to_string().contains("Lost 1 event and 0 verdicts, from "),
        "{message}"
    );
    assert!(appliance.get("/").text.contains("has been rebuilt"));
    appliance.emit("game");
    let verdict = appliance.list("verdicts").remove(0);
    assert_eq!(verdict["uncertain"], true);
    assert!(verdict["because"].to_string().contains("This is uncertain"), "{verdict}");
}

#[test]
fn a_store_that_is_gone_comes_back_from_whichever_backups_are_left() {
    let mut original = Appliance::start();
    original.contract("Games", "game AFTER run WITHIN 1h");
    original.emit("run");
    original.create("backups", json!({}));
    original.stop();
    let (database, daily) = ("store/sled/db", "backups/000001-000.backup");
    for (gone, events, contracts) in [
        (&["store"][..], 1, 1),
        (&["store", daily], 0, 1),
        (&[database, daily], 0, 1),
        (&[database, "backups"], 0, 0),
    ] {
        let mut appliance = copy_of(&original);
        let paths = gone.iter().map(|path| appliance.data_dir().join(path));
        assert_eq!(run(Command::new("rm").arg("-r").args(paths), b"").status, 0);
        appliance.start_again();
        appliance.restart();
        let left =
            [REPAIRED, "events?type=run", "contracts"].map(|path| appliance.list(path).len());
        assert_eq!(left, [1, events, contracts], "{gone:?}");
    }
}

#[test]
fn the_scrub_finds_damage_in_history_that_nothing_reads() {
    let mut appliance = lived_in();
    // After this start, sled's snapshot spares the next one from reading its log.
    appliance.start_again();
    appliance.create("backups", json!({}));
    appliance.kill();
    let path = appliance.data_dir().join("store/sled/db");
    let (bytes, file) =
        (fs::read(&path).unwrap(), fs::File::options().write(true).open(&path).unwrap());
    let needle = format!("{:x}", 1_000_u64.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    for at in memchr::memmem::find_iter(&bytes, &needle[4..12]) {
        file.write_all_at(b"!", at as u64).unwrap();
    }
    appliance.start_again();
    appliance.wait_for_log("No history was lost");
    assert_eq!(values(&appliance).len() as u64, SENT);
}

#[test]
fn a_series_grows_by_parts_until_one_is_damaged_and_two_series_are_kept() {
    let appliance = Appliance::start();
    let take = || appliance.create("backups", json!({}))["name"].as_str().unwrap().to_owned();
    for series in 1..=3 {
        appliance.emit("a");
        assert_eq!([take(), take()], [0, 1].map(|part| format!("00000{series}-00{part}.backup")));
        fs::write(appliance.data_dir().join(format!("backups/00000{series}-000.backup")), "")
            .unwrap();
    }
    assert_eq!(files(&appliance.data_dir().join("backups")).len(), 5);
    let latest = appliance.list("backups").pop().unwrap();
    assert_eq!((&latest["whole"], &latest["reach"]["event"]), (&json!(false), &json!(3)));
}
