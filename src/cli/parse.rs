//! `sentinel parse`.

use std::process::ExitCode;

use super::Failure;

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result<ExitCode, Failure> {
    Err(Failure::failed("This command is not built yet."))
}
