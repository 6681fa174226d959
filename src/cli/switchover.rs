//! `sentinel switchover`.

use std::process::ExitCode;

use reqwest::Method;

use super::client::{Client, ClientArgs};
use super::failure::Failure;
use super::output::print;
use crate::model::Millis;
use crate::switchover::{Order, Progress, Remote};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The new appliance's address, with one of its admin tokens in SENTINEL_TO_TOKEN
    #[arg(long, value_name = "URL")]
    to: String,
    /// Call the move off if it takes longer than this [default: 30m]
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Millis>,
    /// Go ahead although the new appliance has data of its own, which is set aside
    #[arg(long)]
    replace: bool,
    /// Finish a move, with the ticket that the retired appliance shows
    #[arg(long, value_name = "TICKET", conflicts_with = "replace")]
    finish: Option<String>,
    #[command(flatten)]
    client: ClientArgs,
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let there = Remote::new(&args.to, None)?;
    if let Some(ticket) = &args.finish {
        let patience = args.timeout.unwrap_or(Millis::MINUTE).to_std();
        there.finish(ticket, patience).await.map_err(Failure::failed)?;
        return print(format_args!("Sentinel now runs at {}.", there.url()));
    }
    let order =
        Order { to: args.to, token: new_token()?, timeout: args.timeout, replace: args.replace };
    let client = Client::new(&args.client)?;
    follow(client.send(client.request(Method::POST, "switchover").json(&order)).await?).await
}

/// Two appliances that were set up alike may share a token.
fn new_token() -> Result<String, Failure> {
    ["SENTINEL_TO_TOKEN", "SENTINEL_TOKEN", "SENTINEL_ADMIN_TOKEN"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok().filter(|token| !token.trim().is_empty()))
        .ok_or_else(|| {
            Failure::BadInput("The new appliance needs a token. Create an admin token in its Settings, and put it in SENTINEL_TO_TOKEN.".to_owned())
        })
}

/// Prints each step as it happens.
async fn follow(mut answer: reqwest::Response) -> Result<ExitCode, Failure> {
    let mut unread = Vec::new();
    while let Ok(Some(chunk)) = answer.chunk().await {
        unread.extend_from_slice(&chunk);
        while let Some(end) = memchr::memchr(b'\n', &unread) {
            match serde_json::from_slice(unread.drain(..=end).as_slice()) {
                Ok(Progress::Step(step)) => drop(print(step)),
                Ok(Progress::Note(note)) => drop(print(format_args!("Note: {note}"))),
                Ok(Progress::Done(outcome)) => return print(outcome),
                Ok(Progress::Error(cause)) => return Err(Failure::Failed(cause)),
                // A blank line only keeps the connection open.
                Err(_) => {}
            }
        }
    }
    Err(Failure::failed(
        "The old appliance stopped answering. Once it is back, `sentinel status` shows whether it carries on or has retired, and how to finish.",
    ))
}
