//! `sentinel status`.

use std::process::ExitCode;

use reqwest::Method;
use serde_json::Value;

use super::client::{Client, ClientArgs};
use super::{Failure, Format, print};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    client: ClientArgs,
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let client = Client::new(&args.client)?;
    let status: Value = client.json(client.request(Method::GET, "status")).await?;
    match args.format {
        Format::Json => print(format_args!("{status:#}")),
        Format::Text => print(format_args!("{status:#}")),
    }
}
