//! Calls to the new appliance.

use std::time::Duration;

use bytes::Bytes;
use futures_util::Stream;
use reqwest::{Method, RequestBuilder};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep};

use super::error::{Result, SwitchoverError};
use super::messages::{Acceptance, Commitment, Offer, Takeover};
use crate::access::appliance_url;
use crate::access::secret::Digest;
use crate::model::{Invalid, text};
use crate::tls::{self, Trust};

const CONNECT_WITHIN: Duration = Duration::from_secs(10);
const ANSWER_WITHIN: Duration = Duration::from_secs(15);
const CALL_OFF_WITHIN: Duration = Duration::from_secs(3);
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(200);
/// Whatever answers at a mistyped address must not fill the memory.
const LONGEST_ANSWER: usize = 64 * 1024;

pub struct Remote {
    http: reqwest::Client,
    url: String,
    token: Option<String>,
}

impl Remote {
    /// Finishing a move needs no token.
    pub fn new(address: &str, token: Option<&str>) -> Result<Self, Invalid> {
        let url = appliance_url(address).map_err(|invalid| invalid.in_field("to"))?;
        let http = tls::http_client(Trust::for_url(&url))?
            .connect_timeout(CONNECT_WITHIN)
            .pool_max_idle_per_host(0);
        Ok(Self {
            http: http.build().map_err(|error| Invalid::new(tls::root_cause(error)))?,
            url,
            token: token.map(|token| token.trim().to_owned()),
        })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub(super) async fn offer(&self, offer: &Offer) -> Result<Acceptance> {
        self.send(self.request(Method::POST, "incoming").json(offer).timeout(ANSWER_WITHIN)).await
    }

    pub(super) async fn send_part(
        &self,
        id: Digest,
        last: bool,
        part: impl Stream<Item = std::io::Result<Bytes>> + Send + 'static,
    ) -> Result<Acceptance> {
        let request =
            self.request(Method::POST, &format!("incoming/{}?last={last}", String::from(id)));
        self.send(request.body(reqwest::Body::wrap_stream(part))).await
    }

    /// A courtesy: without the ticket, the new appliance could never use what it was sent.
    pub(super) async fn call_off(&self, id: Digest) {
        let request = self.request(Method::DELETE, &format!("incoming/{}", String::from(id)));
        let _ = request.timeout(CALL_OFF_WITHIN).send().await;
    }

    /// Shows the ticket until the new appliance runs on the moved data, or `patience` runs out.
    pub async fn finish(&self, ticket: &str, patience: Duration) -> Result<()> {
        let deadline = Instant::now() + patience;
        let commitment = Commitment { ticket: ticket.trim().to_owned() };
        loop {
            let request = self.request(Method::POST, "commit").json(&commitment);
            let left = (deadline - Instant::now()).clamp(CALL_OFF_WITHIN, ANSWER_WITHIN);
            let failure = match self.send(request.timeout(left)).await {
                Ok(Takeover { active: true }) => return Ok(()),
                Ok(_) => SwitchoverError::Unreachable(format!(
                    "{} has yet to restart. Look at its log.",
                    self.url
                )),
                Err(unreachable @ SwitchoverError::Unreachable(_)) => unreachable,
                Err(refusal) => return Err(refusal),
            };
            if Instant::now() >= deadline {
                return Err(failure);
            }
            sleep(ASK_AGAIN_AFTER).await;
        }
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}/api/v1/switchover/{path}", self.url));
        self.token.iter().fold(request, RequestBuilder::bearer_auth)
    }

    async fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let url = &self.url;
        let unreachable = |error| {
            let cause = tls::root_cause(error);
            SwitchoverError::Unreachable(format!(
                "Cannot reach {url}: {cause}. Check its address and port, and that it runs."
            ))
        };
        let mut response = request.send().await.map_err(unreachable)?;
        let (status, mut json) = (response.status(), Vec::new());
        while json.len() < LONGEST_ANSWER
            && let Some(chunk) = response.chunk().await.map_err(unreachable)?
        {
            json.extend_from_slice(&chunk);
        }
        if status.is_success()
            && let Ok(answer) = serde_json::from_slice(&json)
        {
            return Ok(answer);
        }
        Err(match serde_json::from_slice::<Invalid>(&json) {
            Ok(_) if status == reqwest::StatusCode::UNAUTHORIZED => SwitchoverError::Declined(
                "It does not know that token. Put one of its admin tokens in SENTINEL_TO_TOKEN."
                    .to_owned(),
            ),
            Ok(refusal) => {
                SwitchoverError::Declined(text::shorten(&refusal.message, 1000).into_owned())
            }
            Err(_) => SwitchoverError::Unreachable(format!(
                "{url} answered {status}, and not as a Sentinel does. Check its address and port."
            )),
        })
    }
}
