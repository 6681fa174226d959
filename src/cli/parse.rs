//! `sentinel parse`.

use std::process::ExitCode;

use super::failure::Failure;
use super::output::{print, print_notes};
use crate::language::{self, Known};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Such as 'gaming AFTER 2x exercise WITHIN 6h'
    #[arg(allow_hyphen_values = true)]
    rule: String,
    /// Print the rule as a plain English sentence instead
    #[arg(long)]
    explain: bool,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let rule =
        language::parse(&args.rule).map_err(|error| Failure::BadInput(error.render(&args.rule)))?;
    print_notes(language::misreadings(&rule));
    print_notes(language::notes(&rule, &Known::default()).iter().map(ToString::to_string));
    if args.explain {
        return print(language::reading(&rule, None));
    }
    print(serde_json::to_string_pretty(&language::tree_json(&rule)).map_err(Failure::failed)?)
}
