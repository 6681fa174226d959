//! A sensor that is a long-running program.

use std::pin::pin;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::metrics::Count;
use super::process::Process;
use super::sensor::{RETRY, Sensor};
use crate::backoff::Backoff;
use crate::secrets;

/// A program that has lasted this long has recovered.
const STEADY: Duration = Duration::from_secs(5);
/// How long its output is still read after it has ended.
const DRAIN_TIME: Duration = Duration::from_millis(250);
const LONGEST_LINE: u64 = 64 << 10;

/// Runs the program, again after each crash, until `stop`.
pub async fn run(sensor: &Sensor, command: &[String], stop: &CancellationToken) {
    let mut backoff = RETRY;
    while let Err(problem) = run_once(sensor, command, stop, &mut backoff).await {
        let pause = async {
            sensor.failed(&problem).await;
            sleep(backoff.next_wait()).await;
        };
        if stop.run_until_cancelled(pause).await.is_none() {
            return;
        }
        sensor.health.lock().restarts += 1;
    }
}

/// The error says why it ended without having been asked to.
async fn run_once(
    sensor: &Sensor,
    command: &[String],
    stop: &CancellationToken,
    backoff: &mut Backoff,
) -> Result<(), String> {
    let (services, name) = (&sensor.services, &sensor.spec().name);
    let token = services.access.issue_temporary(name);
    sensor.count(Count::TokenIssued);
    let variables = [
        ("SENTINEL_TOKEN", token.secret()),
        ("SENTINEL_URL", &services.api_url),
        ("SENTINEL_SENSOR", name),
    ];
    let outcome = match Process::spawn(command, &variables, &services.pipeline).await {
        Ok(process) => supervise(sensor, process, token.secret(), stop, backoff).await,
        Err(error) => {
            let program = command.first().map_or("", String::as_str);
            Err(format!("Cannot start {program}: {error}. Check its path and permissions."))
        }
    };
    drop(token);
    sensor.count(Count::TokenRevoked);
    sensor.health.lock().pid = None;
    outcome
}

async fn supervise(
    sensor: &Sensor,
    mut process: Process,
    secret: &str,
    stop: &CancellationToken,
    backoff: &mut Backoff,
) -> Result<(), String> {
    let (name, pid, (stdout, stderr)) = (&sensor.spec().name, process.id(), process.output());
    tracing::info!(sensor = name, "The command of the sensor {name} runs as process {pid}");
    let mut last_error = String::new();
    // Its failures still count until it has lasted a while.
    sensor.health.lock().failing = false;
    sensor.health.lock().pid = Some(pid);
    let ending = {
        let life = async {
            let steady = async {
                sleep(STEADY).await;
                backoff.reset();
                sensor.works().await;
                stop.cancelled().await;
            };
            let ending = tokio::select! {
                biased;
                () = stop.cancelled() => None,
                ending = process.ended() => Some(ending),
                () = steady => None,
            };
            process.stop().await;
            ending
        };
        // Its output is read while it stops too, or a full pipe would keep it from leaving.
        let (mut life, mut output) = (
            pin!(life),
            pin!(async {
                tokio::join!(
                    report_lines(sensor, stdout),
                    keep_last_line(name, stderr, secret, &mut last_error)
                )
            }),
        );
        tokio::select! {
            ending = &mut life => (ending, timeout(DRAIN_TIME, output).await).0,
            _ = &mut output => life.await,
        }
    };
    let Some(ending) = ending else { return Ok(()) };
    sensor.count(Count::Crash);
    Err(match last_error.as_str() {
        "" => format!("The command ended with {ending}."),
        last_error => format!("The command ended with {ending}. It last said: {last_error}"),
    })
}

async fn report_lines(sensor: &Sensor, output: Option<impl AsyncRead + Unpin>) -> Option<()> {
    let (mut lines, is_mapped) = (Lines::new(output?), sensor.spec().mapping.is_set());
    loop {
        let line = lines.next().await?;
        if is_mapped {
            sensor.report(line, false).await;
        }
    }
}

async fn keep_last_line(
    sensor: &str,
    output: Option<impl AsyncRead + Unpin>,
    secret: &str,
    last: &mut String,
) -> Option<()> {
    let mut lines = Lines::new(output?);
    loop {
        let line = String::from_utf8_lossy(lines.next().await?);
        let line = secrets::scrub(&line, vec![secret.to_owned()]);
        if !line.is_empty() {
            *last = line;
            tracing::debug!(sensor, "The sensor {sensor} says: {last}");
        }
    }
}

/// The lines of a stream, without those that are too long to hold.
struct Lines<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
}

impl<R: AsyncRead + Unpin> Lines<R> {
    fn new(output: R) -> Self {
        Self { reader: BufReader::new(output), line: Vec::new() }
    }

    async fn next(&mut self) -> Option<&[u8]> {
        let mut too_long = false;
        loop {
            self.line.clear();
            let read = (&mut self.reader)
                .take(LONGEST_LINE)
                .read_until(b'\n', &mut self.line)
                .await
                .ok()?;
            let goes_on = read as u64 == LONGEST_LINE && !self.line.ends_with(b"\n");
            if !std::mem::replace(&mut too_long, goes_on) && !goes_on || read == 0 {
                return (read > 0).then_some(&self.line[..]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_line_that_is_too_long_is_passed_over_whole() {
        let text = format!("a\n{}\nb\nc", "x".repeat(200_000));
        let mut lines = Lines::new(text.as_bytes());
        for expected in [Some(&b"a\n"[..]), Some(b"b\n"), Some(b"c"), None] {
            assert_eq!(lines.next().await, expected);
        }
    }
}
