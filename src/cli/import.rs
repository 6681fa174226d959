//! `sentinel import`.

use std::path::PathBuf;
use std::process::ExitCode;

use futures_util::TryStreamExt;
use indicatif::ProgressBar;
use reqwest::header::CONTENT_LENGTH;
use reqwest::{Body, Method, Response};
use serde::Deserialize;
use tokio::io::AsyncBufReadExt;
use tokio_util::io::{ReaderStream, StreamReader};

use super::client::{Client, ClientArgs};
use super::failure::Failure;
use super::input;
use super::output::{print, print_notes, progress_bar};
use crate::files::ReadOptions;

const CHUNK_BYTES: usize = 64 * 1024;
const MOST_CONTRACTS_SHOWN: usize = 50;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Events as CSV, JSON Lines or a JSON array, or contracts as JSON; - is standard input
    file: PathBuf,
    /// Show what would be added, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Overwrite contracts that have the same name, instead of leaving them as they are
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    client: ClientArgs,
    #[command(flatten)]
    reading: ReadOptions,
}

/// One line of the appliance's answer.
#[derive(Deserialize)]
#[serde(untagged)]
enum Update {
    Progress { stage: String, done: u64 },
    Done { report: Report },
    Refused { error: String, status: u16 },
}

#[derive(Deserialize)]
struct Report {
    summary: String,
    notes: Vec<String>,
    sample: Vec<SampleEvent>,
    contracts: Vec<ContractLine>,
}

#[derive(Deserialize)]
struct SampleEvent {
    id: u64,
    timestamp: String,
    event_type: String,
    value: Option<f64>,
}

#[derive(Deserialize)]
struct ContractLine {
    name: String,
    outcome: String,
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let file = input::open(&args.file)?;
    let size = file.metadata().map_err(Failure::failed)?.len();
    let client = Client::new(&args.client)?;
    let bar = progress_bar(Some(size), "{msg:9} {wide_bar} {percent:>3}%").with_message("sending");
    let chunks = ReaderStream::with_capacity(tokio::fs::File::from_std(file), CHUNK_BYTES)
        .inspect_ok({
            let bar = bar.clone();
            move |chunk| bar.inc(chunk.len() as u64)
        });
    let request = client
        .request(Method::POST, "import")
        .query(&[("dry_run", args.dry_run), ("replace", args.replace), ("progress", true)])
        .query(&args.reading)
        .header(CONTENT_LENGTH, size)
        .body(Body::wrap_stream(chunks));
    let report = follow(client.send(request).await?, &bar, &args).await;
    bar.finish_and_clear();
    show(report?, args.dry_run)
}

async fn follow(answer: Response, bar: &ProgressBar, args: &Args) -> Result<Report, Failure> {
    let mut lines = StreamReader::new(answer.bytes_stream().map_err(std::io::Error::other)).lines();
    while let Ok(Some(line)) = lines.next_line().await {
        match serde_json::from_str(&line) {
            Ok(Update::Progress { stage, done }) => {
                bar.set_message(stage);
                bar.set_position(done);
            }
            Ok(Update::Done { report }) => return Ok(report),
            Ok(Update::Refused { error, status: 400 }) => {
                return Err(Failure::BadInput(format!("{}: {error}", input::name(&args.file))));
            }
            Ok(Update::Refused { error, .. }) => return Err(Failure::Failed(error)),
            Err(_) => break,
        }
    }
    Err(Failure::failed(
        "The appliance's answer broke off. Import the file again: nothing is added twice.",
    ))
}

fn show(report: Report, dry_run: bool) -> Result<ExitCode, Failure> {
    print_notes(report.notes);
    for SampleEvent { id, timestamp, event_type, value } in report.sample.iter().filter(|_| dry_run)
    {
        let value = value.map(|value| format!("  {value}")).unwrap_or_default();
        print(format_args!("line {id:<4} {timestamp}  {event_type}{value}"))?;
    }
    for ContractLine { name, outcome } in report.contracts.iter().take(MOST_CONTRACTS_SHOWN) {
        print(format_args!("{outcome:9} {name}"))?;
    }
    print(report.summary)
}
