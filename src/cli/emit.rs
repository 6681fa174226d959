//! `sentinel emit`.

use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, ClientArgs};
use super::failure::Failure;
use super::output::print;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Such as exercise or door:open
    event_type: String,
    /// A number, such as a temperature
    #[arg(long, allow_negative_numbers = true, value_parser = finite)]
    value: Option<f64>,
    /// Text for people to read
    #[arg(long)]
    description: Option<String>,
    /// Tags, comma-separated or one for each flag
    #[arg(long, visible_alias = "tag", value_delimiter = ',')]
    tags: Vec<String>,
    /// When it happened, such as "2025-01-15 18:45" [default: now]
    #[arg(long, visible_alias = "at", value_name = "TIME")]
    timestamp: Option<String>,
    /// An event with a key that was sent lately is skipped, so that a retry is safe
    #[arg(long)]
    key: Option<String>,
    #[command(flatten)]
    client: ClientArgs,
}

fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .ok_or("give a finite number, such as 21.5")
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let client = Client::new(&args.client)?;
    let event = json!({
        "event_type": args.event_type,
        "value": args.value,
        "description": args.description,
        "tags": args.tags,
        "timestamp": args.timestamp,
        "key": args.key,
    });
    let stored: Value = client.json(client.request(Method::POST, "events").json(&event)).await?;
    match stored["id"].as_u64() {
        Some(id) => {
            // A time in the future gives way to the arrival time, which the sender should see.
            let time = stored["timestamp"].as_str().filter(|_| args.timestamp.is_some());
            let at = time.map(|time| format!(", at {time}")).unwrap_or_default();
            print(format_args!("Stored {} as event {id}{at}.", args.event_type))
        }
        None => print("Skipped: an event with this key is already stored."),
    }
}
