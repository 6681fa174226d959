//! `sentinel hotspot`, which the SD image runs while its set-up hotspot is open.

use std::net::SocketAddr;
use std::process::ExitCode;
use std::time::Duration;

use tokio::net::TcpListener;

use super::failure::Failure;
use super::output::print;
use crate::system::Network;
use crate::tasks::Tasks;
use crate::web::{HotspotPage, serve_hotspot};

/// For the last page and its style sheet to reach the phone.
const LINGER: Duration = Duration::from_secs(2);

/// Reads a scan from standard input, and prints the login that is chosen on the page.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[arg(long)]
    listen: SocketAddr,
    #[arg(long, default_value = "sentinel")]
    host_name: String,
    #[arg(long, default_value = "")]
    country: String,
    /// Why the latest attempt to join failed
    #[arg(long, default_value = "")]
    problem: String,
}

pub async fn run(Args { listen, host_name, country, problem }: Args) -> Result<ExitCode, Failure> {
    let scan = std::io::read_to_string(std::io::stdin()).map_err(Failure::failed)?;
    let (networks, problem) = (Network::list(scan.lines()), Some(problem));
    let problem = problem.filter(|problem| !problem.is_empty());
    let page = HotspotPage { networks, country, problem, host_name };
    let cannot_listen = |error| Failure::Failed(format!("Cannot listen on {listen}: {error}."));
    let listener = TcpListener::bind(listen).await.map_err(cannot_listen)?;
    let tasks = Tasks::default();
    let mut logins = serve_hotspot(listener, page, &tasks).map_err(cannot_listen)?;
    let login = logins.recv().await.ok_or_else(|| Failure::failed("The page's server stopped."))?;
    tokio::time::sleep(LINGER).await;
    tasks.stop(LINGER).await;
    print(login.trim_end())
}
