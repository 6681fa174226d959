use std::path::PathBuf;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use tempfile::TempDir;

use super::{count, edit, metric, sensor, sensor_with};
use crate::support::{Answer, Appliance, wait_for, wait_until};

/// Notes its token, its own process and a grandchild, and then waits.
const DAEMON: &str = "sleep 100 & echo $SENTINEL_TOKEN $$ $! >> runs; wait";

/// An appliance with one command sensor: a script, in a folder of its own.
struct Scripted {
    appliance: Appliance,
    folder: TempDir,
}

struct Run {
    token: String,
    processes: Vec<i32>,
}

impl Scripted {
    fn start(script: &str, keys: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let command = json!(["sh", "-c", format!("cd \"$0\"; {script}"), folder.path()]);
        let toml =
            format!("[[sensors]]\nname = 'scale'\nkind = 'command'\ncommand = {command}\n{keys}");
        Self { appliance: Appliance::setup().toml(toml).start(), folder }
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Waits for the script's `number`th start.
    fn run(&self, number: usize) -> Run {
        wait_for("the command to start", || {
            let runs = std::fs::read_to_string(self.file("runs")).ok()?;
            let mut words = runs.lines().nth(number - 1)?.split(' ');
            Some(Run {
                token: words.next()?.to_owned(),
                processes: words.map(|pid| pid.parse().unwrap()).collect(),
            })
        })
    }

    fn status_for(&self, run: &Run, path: &str) -> u16 {
        let request = self.appliance.http.post(self.appliance.url(path)).bearer_auth(&run.token);
        Answer::of(request.json(&json!({"event_type": "weight"}))).status
    }
}

impl Drop for Scripted {
    fn drop(&mut self) {
        // A kill would leave the grandchild for a next start that never comes.
        if self.appliance.http.get(self.appliance.url("/healthz")).send().is_ok() {
            self.appliance.stop();
        }
    }
}

fn is_alive(pid: i32) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

impl Run {
    fn wait_until_gone(&self) {
        wait_until("its processes to end", || !self.processes.iter().any(|pid| is_alive(*pid)));
    }
}

#[test]
fn it_runs_while_needed_lingers_and_loses_its_token() {
    let it = Scripted::start(DAEMON, "events = ['weight']");
    let appliance = &it.appliance;
    assert_eq!(sensor(appliance)["state"], "idle");
    appliance.contract("Weigh first", "breakfast AFTER weight TODAY");
    appliance.contract("Weigh often", "lunch AFTER weight WITHIN 7d");
    let run = it.run(1);
    assert_eq!(sensor_with(appliance, "pid", run.processes[0])["command"], json!(["sh"]));
    assert_eq!((it.status_for(&run, "events"), it.status_for(&run, "contracts")), (201, 403));
    assert_eq!(appliance.list("events")[0]["source"], "scale");

    appliance.delete("contracts/2").expect(204);
    edit(appliance, "contracts/1", "enabled", false);
    sensor_with(appliance, "state", "stopping");
    edit(appliance, "contracts/1", "enabled", true);
    assert_eq!(sensor_with(appliance, "state", "running")["pid"], run.processes[0]);

    appliance.delete("contracts/1").expect(204);
    sensor_with(appliance, "state", "idle");
    run.wait_until_gone();
    assert_eq!(it.status_for(&run, "events"), 401);
    wait_until("the stop to be counted", || metric(appliance, "stops") == 1);
    let counts = ["starts", "crashes", "tokens_issued", "tokens_revoked"]
        .map(|name| metric(appliance, name));
    assert_eq!(counts, [1, 0, 1, 1]);
}

#[test]
fn a_crash_ends_its_group_and_its_token_and_it_starts_again() {
    let it = Scripted::start(DAEMON, "run = 'always'");
    let first = it.run(1);
    kill_process(Pid::from_raw(first.processes[0]).unwrap(), Signal::KILL).unwrap();
    let second = it.run(2);
    first.wait_until_gone();
    assert_eq!((it.status_for(&first, "events"), it.status_for(&second, "events")), (401, 201));
    let view = sensor_with(&it.appliance, "restarts", 1);
    assert!(view["last_error"].as_str().unwrap().contains("SIGKILL"), "{view}");
    assert_eq!(metric(&it.appliance, "crashes"), 1);
}

#[test]
fn one_that_keeps_crashing_is_told_once_and_then_recovers() {
    let script =
        "test -e mended && exec sleep 100; echo \"no scale for $SENTINEL_TOKEN\" >&2; exit 3";
    let it = Scripted::start(script, "run = 'always'");
    wait_until("the failure", || count(&it.appliance, "sensor:failed") == 1);
    std::fs::write(it.file("mended"), "").unwrap();
    let error = "The command ended with exit status: 3. It last said: no scale for ***";
    assert_eq!(sensor(&it.appliance)["last_error"], error);
    wait_until("the recovery", || count(&it.appliance, "sensor:recovered") == 1);
    assert_eq!(it.appliance.event_types(), ["sensor:failed", "sensor:recovered"]);
}

#[test]
fn a_shutdown_asks_first_and_then_kills() {
    let script = "trap '' TERM; sleep 100 & trap 'echo farewell' TERM; echo $SENTINEL_TOKEN $$ $! >> runs; while :; do wait; done";
    let mut it = Scripted::start(script, "run = 'always'\nevent = 'said'");
    let run = it.run(1);
    sensor_with(&it.appliance, "pid", run.processes[0]);
    assert!(it.appliance.stop().success());
    run.wait_until_gone();
    it.appliance.setup.toml.clear();
    it.appliance.start_again();
    assert_eq!(it.appliance.list("events")[0]["description"], "farewell");
}

#[test]
fn a_kill_of_sentinel_leaves_no_orphan_and_no_token() {
    let mut it = Scripted::start(DAEMON, "run = 'always'");
    let first = it.run(1);
    sensor_with(&it.appliance, "pid", first.processes[0]);
    it.appliance.kill();
    wait_until("the child to end", || !is_alive(first.processes[0]));
    it.appliance.start_again();
    first.wait_until_gone();
    assert_eq!((it.status_for(&first, "events"), it.status_for(&it.run(2), "events")), (401, 201));
}

#[test]
fn its_lines_are_mapped_and_it_gets_no_other_secret() {
    let script = r#"env > env; printf '%s\n' '{"kg": 70}' noise '{"kg": 70}' '{"kg": 71.5}'; exec sleep 100"#;
    let it = Scripted::start(script, "run = 'always'\nfield = 'kg'\nevent = 'weight'");
    wait_until("two weights", || count(&it.appliance, "weight") == 2);
    assert_eq!(it.appliance.list("events")[1]["value"], 71.5);
    let environment = std::fs::read_to_string(it.file("env")).unwrap();
    assert!(environment.contains(&format!("SENTINEL_URL={}", it.appliance.url(""))));
    assert!(!environment.contains(crate::support::TOKEN));
}

#[test]
fn there_is_no_shell_and_a_missing_program_is_an_error() {
    let toml = "[[sensors]]\nname = 'a'\nkind = 'command'\nrun = 'always'\ncommand = ['/no/such/program']\n\
                [[sensors]]\nname = 'b'\nkind = 'command'\nrun = 'always'\ncommand = ['echo', '$HOME; *']\nevent = 'said'";
    let appliance = Appliance::setup().toml(toml).start();
    let error = sensor_with(&appliance, "state", "failing")["last_error"].take();
    assert!(error.as_str().unwrap().starts_with("Cannot start /no/such/program"), "{error}");
    assert_eq!(
        wait_for("its line", || appliance.list("events?type=said").pop())["description"],
        "$HOME; *"
    );
}
