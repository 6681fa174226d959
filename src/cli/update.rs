//! `sentinel update`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use futures_util::TryStreamExt;
use indicatif::ProgressBar;
use reqwest::header::CONTENT_LENGTH;
use reqwest::{Body, Method};
use serde_json::Value;
use tokio_util::io::ReaderStream;

use super::client::{Client, ClientArgs};
use super::failure::Failure;
use super::input;
use super::output::{print, progress_bar};

const CHUNK_BYTES: usize = 256 * 1024;
/// Well within the time that the Pi waits before it restarts.
const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The update, whose name ends in .raucb
    file: PathBuf,
    #[command(flatten)]
    client: ClientArgs,
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let file = input::open(&args.file)?;
    let size = file.metadata().map_err(Failure::failed)?.len();
    let client = Client::new(&args.client)?;
    let bar = progress_bar(Some(size), "{msg:10} {wide_bar} {percent:>3}%").with_message("sending");
    let sent = bar.clone();
    let chunks = ReaderStream::with_capacity(tokio::fs::File::from_std(file), CHUNK_BYTES)
        .inspect_ok(move |chunk| sent.inc(chunk.len() as u64));
    let request = client.request(Method::POST, "system/update").header(CONTENT_LENGTH, size);
    let verified: Value = client.json(request.body(Body::wrap_stream(chunks))).await?;
    let installed = follow(&client, &bar).await;
    bar.finish_and_clear();
    installed?;
    print(format_args!(
        "Installed {}. The Pi is restarting to try it; Settings will say how that went.",
        verified["version"].as_str().unwrap_or_default()
    ))
}

async fn follow(client: &Client, bar: &ProgressBar) -> Result<(), Failure> {
    bar.set_length(100);
    loop {
        let status: Value = client.json(client.request(Method::GET, "system")).await?;
        let activity = &status["activity"];
        match activity["state"].as_str() {
            Some("restarting") => return Ok(()),
            Some("backing_up") => bar.set_message("backing up"),
            Some("installing") => bar.set_message("writing"),
            _ => {
                let unknown = "The update broke off. See Sentinel's log, and try again.";
                return Err(Failure::failed(activity["reason"].as_str().unwrap_or(unknown)));
            }
        }
        bar.set_position(activity["percent"].as_u64().unwrap_or(0));
        tokio::time::sleep(LOOK_EVERY).await;
    }
}
