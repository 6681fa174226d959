//! A power cut is simulated by freezing the appliance and copying its loop device's image: what
//! was only in the kernel's cache is lost. A card's own cache and torn sectors are not modelled.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;

use crate::load::{Load, run_for_a_while, seeded, setting};
use crate::mount::Mount;
use crate::support::{Appliance, Mosquitto, run, wait_until};

fn must(command: &mut Command) {
    let output = run(command, b"");
    assert_eq!(output.status, 0, "{command:?}: {output:?}");
}

fn freeze(appliance: &mut Appliance) {
    let process = appliance.process();
    assert_eq!(process.ended(), None, "it ended by itself");
    process.signal(Signal::STOP);
    wait_until("every thread to stop", || {
        fs::read_dir(format!("/proc/{}/task", process.id())).unwrap().flatten().all(|thread| {
            let status = fs::read_to_string(thread.path().join("status"));
            status.map_or(true, |status| status.contains("State:\tT"))
        })
    });
}

/// Copies again if the kernel wrote meanwhile, since a cut happens at one instant.
fn copy_at_one_instant(from: &Path, to: &Path) {
    let modified = || from.metadata().unwrap().modified().unwrap();
    wait_until("a quiet device", || {
        let before = modified();
        must(Command::new("cp").arg("--sparse=always").args([from, to]));
        modified() == before
    });
}

#[test]
fn power_cuts_under_load_lose_nothing_and_double_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let [card, copy] = ["card", "copy"].map(|name| folder.path().join(name));
    File::create(&card).unwrap().set_len(512 << 20).unwrap();
    let eager = "lazy_itable_init=0,lazy_journal_init=0";
    must(Command::new("mkfs.ext4").args(["-q", "-b", "4096", "-E", eager]).arg(&card));

    let (broker, mut mount) = (Mosquitto::start(), Mount::image(&card));
    let mut appliance =
        Appliance::setup().broker(&broker).data_dir(mount.path().join("data")).start();
    appliance.wait_for_broker();
    let load = Load::start(&appliance, &broker);
    let (mut random, mut start) = (seeded(), Duration::ZERO);
    for round in 0..setting("DURABILITY_POWER_CUTS", 6) {
        if round > 0 {
            run_for_a_while(&mut appliance, round, &mut start, &mut random);
        }
        freeze(&mut appliance);
        copy_at_one_instant(&card, &copy);
        appliance.kill();
        fs::rename(&copy, &card).unwrap();
        mount = Mount::image(&card);
        appliance.setup.data_dir = Some(mount.path().join("data"));
    }
    appliance.start_again();
    load.check(&appliance, &broker);
}
