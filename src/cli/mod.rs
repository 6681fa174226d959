//! The command line.

mod backup;
mod check;
mod client;
mod config;
mod emit;
mod export;
mod failure;
mod hotspot;
mod import;
mod input;
mod manual;
mod options;
mod output;
mod parse;
mod reset_password;
mod restore;
mod serve;
mod status;
mod switchover;
mod sync;
mod update;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::failure::Failure;

/// Holds a home to its rules: judges one-line contracts against GPIO, MQTT and HTTP events.
///
/// With no command, it runs the appliance.
#[derive(Parser)]
#[command(name = "sentinel", version, args_conflicts_with_subcommands = true)]
#[command(after_help = "Exit status: 0 on success, 1 on a violation or a failure, 2 on bad input.")]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::ServeArgs,
}

#[derive(Subcommand)]
enum Command {
    /// Run the appliance
    Serve(serve::ServeArgs),
    /// Print a rule's parse tree, or what is wrong with it
    Parse(parse::Args),
    /// Judge a log against contracts, with no appliance
    Check(check::Args),
    /// Send an event to a running appliance
    Emit(emit::Args),
    /// Show how a running appliance is doing
    Status(status::Args),
    /// Wait until everything accepted so far is stored and judged
    Sync(sync::Args),
    /// Add events or contracts from a file
    Import(import::Args),
    /// Write events or contracts to a file
    Export(export::Args),
    /// Save everything to one file, while running
    Backup(backup::Args),
    /// Replace a stopped appliance's data with a backup
    Restore(restore::Args),
    /// Install a new release on the SD image
    Update(update::Args),
    /// Move a running appliance to a new one
    Switchover(switchover::Args),
    /// Clear or set a stopped appliance's password
    ResetPassword(reset_password::Args),
    /// Work with the settings
    #[command(subcommand)]
    Config(config::Command),
    /// Print a completion script for a shell
    Completions(manual::CompletionsArgs),
    /// Print the manual page
    #[command(hide = true)]
    Man,
    #[command(hide = true)]
    Hotspot(hotspot::Args),
}

/// Runs the `sentinel` command with this process's arguments.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    let outcome = match cli.command.unwrap_or(Command::Serve(cli.serve)) {
        Command::Serve(args) => serve::run(args),
        Command::Parse(args) => parse::run(args),
        Command::Check(args) => check::run(args),
        Command::Emit(args) => block_on(emit::run(args)),
        Command::Status(args) => block_on(status::run(args)),
        Command::Sync(args) => block_on(sync::run(args)),
        Command::Import(args) => block_on(import::run(args)),
        Command::Export(args) => block_on(export::run(args)),
        Command::Backup(args) => block_on(backup::run(args)),
        Command::Restore(args) => restore::run(args),
        Command::Update(args) => block_on(update::run(args)),
        Command::Hotspot(args) => block_on(hotspot::run(args)),
        Command::Switchover(args) => block_on(switchover::run(args)),
        Command::ResetPassword(args) => reset_password::run(args),
        Command::Config(command) => config::run(command),
        Command::Completions(args) => manual::completions(args, Cli::command()),
        Command::Man => manual::man_page(Cli::command()),
    };
    outcome.unwrap_or_else(Failure::report)
}

fn block_on(command: impl Future<Output = Result<ExitCode, Failure>>) -> Result<ExitCode, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(Failure::failed)?.block_on(command)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_do_not_clash() {
        Cli::command().debug_assert();
    }
}
