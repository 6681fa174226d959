//! `sentinel sync`.

use std::process::ExitCode;

use reqwest::Method;
use serde_json::Value;

use super::client::{Client, ClientArgs};
use super::failure::Failure;
use super::output::print;
use crate::model::Millis;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// How long to wait
    #[arg(long, default_value = "30s", value_name = "DURATION")]
    timeout: Millis,
    #[command(flatten)]
    client: ClientArgs,
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let client = Client::new(&args.client)?;
    // A frozen appliance cannot answer that it timed out.
    let patience = args.timeout.to_std() + Millis::SECOND.to_std();
    let request =
        client.request(Method::POST, "sync").query(&[("timeout", args.timeout)]).timeout(patience);
    let marker: Value = client.json(request).await?;
    print(format_args!(
        "Marker {} came back in {} ms. Everything up to event {} is stored and judged.",
        marker["marker"], marker["round_trip_ms"], marker["last_event"]
    ))
}
