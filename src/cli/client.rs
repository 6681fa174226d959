//! Calls a running appliance's API.

use std::path::Path;
use std::time::Duration;

use reqwest::header::{AUTHORIZATION, HeaderValue};
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde::de::DeserializeOwned;

use super::failure::Failure;
use super::options::StoppedArgs;
use crate::access::{LOCAL_TOKEN_FILE, LOCAL_URL_FILE, appliance_url, is_on_loopback};
use crate::model::Invalid;
use crate::tls::{self, Trust};

const DEFAULT_URL: &str = "http://127.0.0.1:5000";
const CONNECT_WITHIN: Duration = Duration::from_secs(10);
/// Long enough for an appliance that checks a large file before it answers.
const LONGEST_SILENCE: Duration = Duration::from_secs(900);

#[derive(Debug, Clone, clap::Args)]
pub struct ClientArgs {
    /// The appliance's address, with its token in SENTINEL_TOKEN [default: the one on this machine]
    #[arg(long, env = "SENTINEL_URL", hide_env_values = true)]
    url: Option<String>,
    #[command(flatten)]
    local: StoppedArgs,
}

pub struct Client {
    http: reqwest::Client,
    url: String,
    authorization: HeaderValue,
}

impl Client {
    pub fn new(args: &ClientArgs) -> Result<Self, Failure> {
        let given = std::env::var("SENTINEL_TOKEN").ok().filter(|token| !token.trim().is_empty());
        let url = args.url.as_deref().filter(|url| !url.trim().is_empty());
        if let (Some(url), Some(token)) = (url, &given) {
            return Self::at(url, token);
        }
        let folder = args.local.data_dir()?;
        let local_url = std::fs::read_to_string(folder.join(LOCAL_URL_FILE)).ok();
        let local_url = local_url.as_deref().map_or(DEFAULT_URL, str::trim);
        let url = url.unwrap_or(local_url);
        match given {
            Some(token) => Self::at(url, &token),
            // The private token is for this machine's appliance, and must not travel.
            None if url == local_url || is_on_loopback(&appliance_url(url)?) => Self::at(url, &local_token(&folder)?),
            None => Err(Failure::BadInput(
                "An appliance on another machine needs a token. Create one in its Settings, and put it in SENTINEL_TOKEN.".to_owned(),
            )),
        }
    }

    fn at(url: &str, token: &str) -> Result<Self, Failure> {
        let url = appliance_url(url)?;
        let http = tls::http_client(Trust::for_url(&url))?
            .connect_timeout(CONNECT_WITHIN)
            .read_timeout(LONGEST_SILENCE);
        Ok(Self {
            http: http.build().map_err(Failure::failed)?,
            url,
            authorization: authorization(token)?,
        })
    }

    /// A request for `path` under `/api/v1/`, to give to [`Client::send`] or [`Client::json`].
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("{}/api/v1/{path}", self.url))
            .header(AUTHORIZATION, self.authorization.clone())
    }

    /// Sends a request, and makes a failure of any answer but success.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response, Failure> {
        let response = request.send().await.map_err(|error| {
            let cause = tls::root_cause(error);
            Failure::Failed(format!("Cannot reach Sentinel at {}: {cause}. Check that it is running, or give its --url.", self.url))
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let message = match response.json::<Invalid>().await {
            Ok(refusal) => refusal.message,
            Err(_) => format!("{} answered {status}. Check that --url names a Sentinel.", self.url),
        };
        Err(match status {
            StatusCode::BAD_REQUEST
            | StatusCode::PAYLOAD_TOO_LARGE
            | StatusCode::UNPROCESSABLE_ENTITY => Failure::BadInput(message),
            _ => Failure::Failed(message),
        })
    }

    pub async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Failure> {
        self.send(request).await?.json().await.map_err(|error| {
            let cause = tls::root_cause(error);
            Failure::Failed(format!(
                "Cannot read the answer from {}: {cause}. Check that --url names a Sentinel.",
                self.url
            ))
        })
    }
}

/// From bytes, because the owner chooses the `admin_token`, and it may not be ASCII.
fn authorization(token: &str) -> Result<HeaderValue, Failure> {
    let mut value = HeaderValue::from_bytes(format!("Bearer {}", token.trim()).as_bytes())
        .map_err(|_| {
            Failure::BadInput(
                "The token holds a line break or other control character. Copy it again."
                    .to_owned(),
            )
        })?;
    value.set_sensitive(true);
    Ok(value)
}

fn local_token(folder: &Path) -> Result<String, Failure> {
    let file = folder.join(LOCAL_TOKEN_FILE);
    std::fs::read_to_string(&file).or_else(|error| {
        std::env::var("SENTINEL_ADMIN_TOKEN").map_err(|_| {
            Failure::Failed(format!(
                "Cannot read {}: {error}. Start Sentinel first; if it runs already, use sudo, give its --data-dir, or put a token in SENTINEL_TOKEN.",
                file.display()
            ))
        })
    })
}
