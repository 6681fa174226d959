//! What routine readings cost the device.

use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::time::Duration;

use crate::mount::Mount;
use crate::support::{Appliance, Mosquitto, Process, run, wait_until};

/// A minute's worth, so one commit. `WEAR_READINGS=1200` makes a long run.
const READINGS: u64 = 120;

#[test]
fn two_readings_a_second_cost_at_most_1500_bytes_each() {
    let readings = std::env::var("WEAR_READINGS").map_or(READINGS, |count| count.parse().unwrap());
    let image = tempfile::NamedTempFile::new().unwrap();
    image.as_file().set_len(256 << 20).unwrap();
    let format = ["-q", "-F", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0"];
    assert_eq!(run(Command::new("mkfs.ext4").args(format).arg(image.path()), b"").status, 0);
    let (mount, broker) = (Mount::image(image.path()), Mosquitto::start());
    let appliance = Appliance::setup().broker(&broker).data_dir(mount.path().join("data")).start();
    appliance.wait_for_broker();
    appliance.contract("Hot", "NEVER room:temp > 30 FOR 10m");
    appliance.create("backups", serde_json::json!({}));
    let device = mount.path().metadata().unwrap().dev();
    let written = || {
        appliance.sync();
        rustix::fs::syncfs(std::fs::File::open(mount.path()).unwrap()).unwrap();
        let path = format!(
            "/sys/dev/block/{}:{}/stat",
            rustix::fs::major(device),
            rustix::fs::minor(device)
        );
        512 * std::fs::read_to_string(path)
            .unwrap()
            .split_whitespace()
            .nth(6)
            .unwrap()
            .parse::<u64>()
            .unwrap()
    };
    let before = written();
    for count in 1..=readings {
        let value = format!("{:.1}", 20.0 + (count % 37) as f64 / 10.0);
        let mut publish = Command::new("mosquitto_pub");
        publish.args([
            "-h",
            "127.0.0.1",
            "-p",
            &broker.port.to_string(),
            "-t",
            "sentinel/events/room/temp",
            "-m",
            &value,
        ]);
        let _publisher = Process::spawn(&mut publish);
        // The pace is the load that is measured.
        std::thread::sleep(Duration::from_millis(480));
        wait_until("the reading", || appliance.status()["events_stored"] == count);
    }
    let each = (written() - before) / readings;
    println!("{each} bytes a reading");
    assert!(each <= 1_500, "{each} bytes a reading");
}
