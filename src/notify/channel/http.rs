//! Posts JSON, and tells a refusal from a failure that may pass.

use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, HeaderMap, RETRY_AFTER};
use reqwest::{Response, StatusCode};

use super::{Failure, off_runtime, unreachable};
use crate::model::Millis;
use crate::tls::{self, Trust};

const DEFAULT_TIMEOUT: Millis = Millis::SECOND.times(10);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(24 * 3600);
/// Far more than is shown, so that an echoed secret is read whole and can be masked.
const ANSWER_BYTES: usize = 16 * 1024;

pub struct Post<'a> {
    pub url: &'a str,
    pub ca: Option<String>,
    pub timeout: Option<Millis>,
    pub headers: HeaderMap,
    pub json: Vec<u8>,
}

impl Post<'_> {
    pub async fn send(self) -> Result<Response, Failure> {
        let (ca, system) = (self.ca, Trust::for_url(self.url));
        let client = off_runtime(move || {
            let trust = ca.as_ref().map_or(system, |pem| Trust::Only(pem.as_bytes()));
            tls::http_client(trust)?.build().map_err(unanswered)
        });
        let request = client.await?.post(self.url).header(CONTENT_TYPE, "application/json");
        let response = request
            .headers(self.headers)
            .timeout(self.timeout.unwrap_or(DEFAULT_TIMEOUT).to_std())
            .body(self.json)
            .send()
            .await
            .map_err(unanswered)?;
        if response.status().is_success() { Ok(response) } else { Err(failure(response).await) }
    }
}

fn unanswered(error: reqwest::Error) -> Failure {
    unreachable(&tls::root_cause(error), "`url`")
}

pub async fn start_of(mut response: Response) -> Vec<u8> {
    let mut answer = Vec::new();
    while answer.len() < ANSWER_BYTES
        && let Ok(Some(chunk)) = response.chunk().await
    {
        answer.extend_from_slice(&chunk);
    }
    answer
}

async fn failure(response: Response) -> Failure {
    let status = response.status();
    let retry_after = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
    let retry_after = retry_after.and_then(|value| wait_asked(value, jiff::Timestamp::now()));
    let answer = start_of(response).await;
    let cure = match status.as_u16() {
        300..=399 => " Redirects are not followed, so give the final address.",
        401 | 403 => " Check the token or the login.",
        404 | 405 | 410 => " Check the address.",
        _ => "",
    };
    let answer = String::from_utf8_lossy(&answer);
    let said = if answer.trim().is_empty() { "" } else { " It said: " };
    let reason = format!("The server answered {status}.{cure}{said}{answer}");
    Failure { permanent: !may_pass(status), retry_after, ..Failure::temporary(reason) }
}

fn may_pass(status: StatusCode) -> bool {
    status.is_server_error() || matches!(status.as_u16(), 408 | 425 | 429)
}

/// Reads `Retry-After`, which is a number of seconds or a date.
fn wait_asked(value: &str, now: jiff::Timestamp) -> Option<Duration> {
    let wait = match value.trim().parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => {
            let date = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(value).ok()?;
            date.duration_since(now).try_into().ok()?
        }
    };
    Some(wait.min(LONGEST_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_a_day() {
        let now = "2025-01-15T18:45:00Z".parse().unwrap();
        for (value, seconds) in [
            ("7", Some(7)),
            ("Wed, 15 Jan 2025 18:47:00 GMT", Some(120)),
            ("Wed, 15 Jan 2025 18:00:00 GMT", None),
            ("18446744073709551615", Some(86_400)),
            ("soon", None),
        ] {
            assert_eq!(wait_asked(value, now), seconds.map(Duration::from_secs), "{value}");
        }
    }
}
