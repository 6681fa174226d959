//! `sentinel serve`.

use std::process::ExitCode;

use super::Failure;

#[derive(Debug, clap::Args)]
pub struct ServeArgs {}

pub fn run(_: ServeArgs) -> Result<ExitCode, Failure> {
    Err(Failure::failed("This command is not built yet."))
}
