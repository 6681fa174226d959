use std::io::Write;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::channel;

use rustix::process::{Pid, Signal, kill_process};

use super::{PATIENCE, wait_for};

/// The built binary, or the one in `TEST_BINARY`, with none of the surrounding settings.
pub fn sentinel() -> Command {
    let binary = std::env::var_os("TEST_BINARY").unwrap_or(env!("CARGO_BIN_EXE_sentinel").into());
    let mut command = Command::new(binary);
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("SENTINEL_")) {
        command.env_remove(name);
    }
    command.env("SENTINEL_CONFIG", "/dev/null").env("TZ", "UTC");
    command
}

#[derive(Debug)]
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a command to its end, with `input` on its standard input.
pub fn run(command: &mut Command, input: &[u8]) -> Output {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, pid) = (child.stdin.take().unwrap(), Pid::from_child(&child));
    let (ended, watchdog) = channel::<()>();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        scope.spawn(move || {
            watchdog.recv_timeout(PATIENCE).or_else(|_| kill_process(pid, Signal::KILL))
        });
        let output = child.wait_with_output().unwrap();
        let _ = ended.send(());
        output
    });
    Output {
        status: output.status.code().expect("it hung or crashed"),
        stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
    }
}

/// A child that is killed when the test ends.
pub struct Process(Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::null()).spawn();
        Self(child.unwrap_or_else(|error| {
            panic!("cannot start {command:?}: {error}; tests/run installs it")
        }))
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn ended(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().unwrap()
    }

    /// Sends SIGTERM and waits.
    pub fn stop(mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        wait_for("the process to end", || self.ended())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
