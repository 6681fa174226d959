//! A sensor that reads a web page, a TCP port or a file at an interval.

use std::collections::BTreeMap;
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;

use tokio::net::TcpStream;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout};

use super::sensor::Sensor;
use super::spec::{Poll, Target};
use crate::secrets;
use crate::tls::{self, Trust};

const LARGEST_ANSWER: usize = 256 << 10;
/// What a 1-Wire thermometer holds before its first measurement.
const POWER_ON_MILLIDEGREES: i32 = 85_000;

/// An error is a sentence that holds no secret.
type Answer = Result<Vec<u8>, String>;

pub async fn run(sensor: &Sensor, spec: &Poll) {
    let (mut poller, mut plan) = (Poller::new(spec), sensor.plan.subscribe());
    loop {
        let began = Instant::now();
        match poller.read().await {
            Ok(answer) => {
                sensor.works().await;
                sensor.report(&answer, false).await;
            }
            Err(problem) => sensor.failed(&problem).await,
        }
        // A new interval counts from the last read.
        loop {
            let interval = plan.borrow_and_update().demand.interval.unwrap_or(spec.interval);
            tokio::select! {
                () = sleep_until(began + interval.to_std()) => break,
                _ = plan.changed() => {}
            }
        }
    }
}

pub struct Poller<'a> {
    spec: &'a Poll,
    http: Option<reqwest::Client>,
    /// A read that hangs cannot be cancelled, so no second one is begun beside it.
    file_read: Option<JoinHandle<Answer>>,
}

impl<'a> Poller<'a> {
    pub fn new(spec: &'a Poll) -> Self {
        Self { spec, http: None, file_read: None }
    }

    pub async fn read(&mut self) -> Answer {
        let (limit, spoken) = (self.spec.timeout.to_std(), self.spec.timeout.spoken());
        let answer = match &self.spec.target {
            Target::Url { url, headers } => timeout(limit, self.fetch(url, headers)).await,
            Target::File { file } => timeout(limit, self.read_file(file.clone())).await,
            // A device that is off has no address either, so a name that does not resolve is `down` too.
            Target::Tcp { tcp } => match timeout(limit, TcpStream::connect(tcp)).await {
                Ok(Ok(_)) => return Ok("up".into()),
                _ => return Ok("down".into()),
            },
        };
        answer.map_err(|_| {
            format!("There was no answer within {spoken}. Check the device, or raise `timeout`.")
        })?
    }

    async fn fetch(&mut self, url: &str, headers: &BTreeMap<String, String>) -> Answer {
        let failed = |error| {
            let values = headers.values().filter_map(|value| secrets::of_header(value));
            let hidden = values.chain(secrets::of_url(url)).collect();
            let cause = secrets::scrub(&tls::root_cause(error), hidden);
            format!("The request failed: {cause}. Check the device and `url`.")
        };
        let client = match &self.http {
            Some(client) => client,
            None => {
                let builder =
                    tls::http_client(Trust::for_url(url)).map_err(|invalid| invalid.message)?;
                // Small devices have few sockets, so none is held between reads.
                self.http.insert(builder.pool_max_idle_per_host(0).build().map_err(failed)?)
            }
        };
        let request = headers
            .iter()
            .fold(client.get(url), |request, (name, value)| request.header(name, value));
        let mut response = request.send().await.map_err(failed)?;
        match response.status() {
            status if status.is_success() => {}
            status if status.is_redirection() => {
                return Err(format!("The server answered {status}. Set `url` to where it leads."));
            }
            status => {
                return Err(format!("The server answered {status}. Check `url` and `headers`."));
            }
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            body.extend_from_slice(&chunk);
            check_size(&body)?;
        }
        Ok(body)
    }

    async fn read_file(&mut self, path: String) -> Answer {
        let reading = self
            .file_read
            .get_or_insert_with(|| tokio::task::spawn_blocking(move || read_file(&path)));
        let answer = reading.await;
        self.file_read = None;
        answer.map_err(|error| error.to_string())?
    }
}

fn check_size(answer: &[u8]) -> Result<(), String> {
    if answer.len() > LARGEST_ANSWER {
        return Err(format!(
            "The answer is over {} KB. Read something smaller.",
            LARGEST_ANSWER >> 10
        ));
    }
    Ok(())
}

fn read_file(path: &str) -> Answer {
    let mut bytes = Vec::new();
    // Without the flag, a named pipe would hang for want of a writer.
    let file = std::fs::File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path);
    file.and_then(|file| file.take(LARGEST_ANSWER as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("Cannot read {path}: {error}. Check its path and permissions."))?;
    check_size(&bytes)?;
    one_wire(&bytes).unwrap_or(Ok(bytes))
}

/// The degrees in a 1-Wire thermometer's `w1_slave` file, and nothing for any other file.
fn one_wire(bytes: &[u8]) -> Option<Answer> {
    let (check, reading) = str::from_utf8(bytes).ok()?.trim_end().split_once('\n')?;
    let millidegrees: i32 =
        reading.rsplit_once(" t=").filter(|_| check.contains(" : crc="))?.1.parse().ok()?;
    // A line that is stuck low reads as zeros, whose checksum is right.
    let is_valid = check.ends_with("YES") && !check.starts_with("00 00 00 00 00");
    Some(match is_valid && millidegrees != POWER_ON_MILLIDEGREES {
        true => Ok((f64::from(millidegrees) / 1e3).to_string().into()),
        false => {
            Err("The thermometer gave a bad reading. Check its wiring and its pull-up resistor."
                .to_owned())
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thermometer_gives_degrees_or_an_error() {
        let file = |bytes: &str, verdict: &str, reading: i32| {
            one_wire(format!("{bytes} : crc=57 {verdict}\n{bytes} t={reading}\n").as_bytes())
        };
        let bytes = "72 01 4b 46 7f ff 0e 10 57";
        assert_eq!(file(bytes, "YES", -18_125), Some(Ok(b"-18.125".to_vec())));
        assert!(file(bytes, "NO", 23_125).unwrap().is_err());
        assert!(file(bytes, "YES", 85_000).unwrap().is_err());
        assert!(file("00 00 00 00 00 00 00 00 00", "YES", 0).unwrap().is_err());
        assert_eq!(one_wire(b"48312\n"), None);
    }
}
