//! A child in a process group of its own, of which nothing outlives Sentinel for long.
//!
//! If Sentinel is killed, the kernel kills the child. The child's own children are found at the
//! next start, by their stored group and a mark in their environment.

use std::io;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group, test_kill_process_group};
use tokio::process::{Child, ChildStderr, ChildStdout, Command};
use tokio::time::{sleep, timeout};

use crate::pipeline::Pipeline;
use crate::store::{RecordWrite, StoreError, Table};

/// From the mark of a run to its process group.
const GROUPS: Table = Table("sensor_processes");
const MARK: &str = "SENTINEL_RUN";
/// Between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_millis(2_500);
/// Sentinel's own settings hold secrets, and systemd's sockets are for Sentinel alone.
const WITHHELD: [&str; 5] =
    ["SENTINEL_", "NOTIFY_SOCKET", "WATCHDOG_", "LISTEN_", "CREDENTIALS_DIRECTORY"];

/// Dropping it kills the whole group.
pub struct Process {
    child: Child,
    group: Pid,
    mark: String,
    pipeline: Pipeline,
}

impl Process {
    pub async fn spawn(
        words: &[String],
        variables: &[(&str, &str)],
        pipeline: &Pipeline,
    ) -> io::Result<Self> {
        let mark = format!("{:032x}", fastrand::u128(..));
        let child = command(words)?.envs(variables.iter().copied()).env(MARK, &mark).spawn()?;
        let group = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        let group = group.ok_or_else(|| io::Error::other("it has no process id"))?;
        let process = Self { child, group, mark, pipeline: pipeline.clone() };
        // It fails only when Sentinel is stopping, which stops the process too.
        let _ = pipeline.write(vec![RecordWrite::put(GROUPS, &process.mark, &process.id())]).await;
        Ok(process)
    }

    pub fn id(&self) -> u32 {
        self.group.as_raw_nonzero().get().unsigned_abs()
    }

    pub fn output(&mut self) -> (Option<ChildStdout>, Option<ChildStderr>) {
        (self.child.stdout.take(), self.child.stderr.take())
    }

    /// Waits for the child to end, and says how it did, as in "exit status: 1".
    pub async fn ended(&mut self) -> String {
        self.child.wait().await.map_or_else(|error| error.to_string(), |status| status.to_string())
    }

    /// Asks the group to leave, and kills what is left of it after the grace time.
    pub async fn stop(mut self) {
        let _ = kill_process_group(self.group, Signal::TERM);
        let gone = async {
            self.ended().await;
            // Grandchildren cannot be waited for.
            while test_kill_process_group(self.group).is_ok() && !members(self.id()).is_empty() {
                sleep(Duration::from_millis(50)).await;
            }
        };
        if timeout(GRACE, gone).await.is_err() {
            let _ = kill_process_group(self.group, Signal::KILL);
            let _ = timeout(GRACE / 10, self.ended()).await;
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Until the child has been waited for, its id cannot have passed to another process.
        if self.child.id().is_some() {
            let _ = kill_process_group(self.group, Signal::KILL);
        }
        self.pipeline.write_soon(RecordWrite::delete(GROUPS, &self.mark));
    }
}

fn command(words: &[String]) -> io::Result<Command> {
    let (program, arguments) = words.split_first().ok_or(io::ErrorKind::NotFound)?;
    let mut command = Command::new(program);
    command
        .args(arguments)
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    for (name, _) in std::env::vars_os() {
        if WITHHELD.iter().any(|start| name.as_encoded_bytes().starts_with(start.as_bytes())) {
            command.env_remove(name);
        }
    }
    // Python would otherwise hold its lines back, as its output is not a terminal.
    command.env("PYTHONUNBUFFERED", "1");
    let parent = rustix::process::getpid();
    #[expect(unsafe_code, reason = "only the child can ask to die with its parent")]
    // SAFETY: between fork and exec it only makes two system calls, and allocates nothing.
    unsafe {
        command.pre_exec(move || {
            rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?;
            match rustix::process::getppid() == Some(parent) {
                true => Ok(()),
                false => Err(io::ErrorKind::Interrupted.into()),
            }
        });
    }
    Ok(command)
}

/// Kills what the commands of an earlier run left behind.
pub fn end_leftovers(pipeline: &Pipeline) -> Result<(), StoreError> {
    for (mark, group) in pipeline.store().records::<u32>(GROUPS)? {
        // The number alone proves nothing after a reboot or a restore.
        if members(group).into_iter().any(|pid| has_mark(pid, &mark))
            && let Some(pid) = group.try_into().ok().and_then(Pid::from_raw)
        {
            tracing::warn!("Ending process group {group}, which a command left behind");
            let _ = kill_process_group(pid, Signal::KILL);
        }
        pipeline.write_soon(RecordWrite::delete(GROUPS, mark));
    }
    Ok(())
}

/// The processes of a group that are not zombies.
fn members(group: u32) -> Vec<u32> {
    let is_member = |pid: &u32| {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        // After the name in brackets come the state, the parent and the group.
        let mut fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
        fields.next() != Some("Z")
            && fields.nth(1).and_then(|field| field.parse().ok()) == Some(group)
    };
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(is_member).collect()
}

fn has_mark(pid: u32, mark: &str) -> bool {
    let (environment, wanted) =
        (std::fs::read(format!("/proc/{pid}/environ")), format!("{MARK}={mark}"));
    environment.unwrap_or_default().split(|byte| *byte == 0).any(|entry| entry == wanted.as_bytes())
}
