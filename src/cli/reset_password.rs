//! `sentinel reset-password`.

use std::io::{BufRead, Read};
use std::process::ExitCode;

use super::failure::Failure;
use super::options::StoppedArgs;
use super::output::print;
use crate::access::{self, AccessError};
use crate::store::{self, StoreError};

/// Far more than the longest password.
const LONGEST_INPUT: u64 = 4096;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Set the password to the first line of standard input, instead of clearing it
    #[arg(long)]
    password_stdin: bool,
    #[command(flatten)]
    appliance: StoppedArgs,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let folder = args.appliance.data_dir()?;
    let password = args.password_stdin.then(read_password).transpose()?;
    if password.is_none() && store::is_absent(&folder) {
        let folder = folder.display();
        return Err(Failure::BadInput(format!(
            "Sentinel has no data in {folder}. Give the appliance's --data-dir."
        )));
    }
    store::act_as_owner(&folder).map_err(Failure::failed)?;
    access::reset_password(&folder, password.as_deref()).map_err(|error| match error {
        AccessError::Invalid(invalid) => invalid.into(),
        AccessError::Store(StoreError::Locked(folder)) => Failure::Failed(format!(
            "Sentinel is running on {}. Stop it first, as with `sudo systemctl stop sentinel`.",
            folder.display()
        )),
        other => Failure::failed(other),
    })?;
    let (done, next) = match password {
        Some(_) => ("set", "log in with it"),
        None => ("cleared", "open it within 15 minutes to choose a new one"),
    };
    print(format_args!(
        "The password in {} is {done}, and every browser is logged out. Tokens still work. Start Sentinel, and {next}.",
        folder.display()
    ))
}

fn read_password() -> Result<String, Failure> {
    let mut line = String::new();
    std::io::stdin().lock().take(LONGEST_INPUT).read_line(&mut line).map_err(|error| {
        Failure::BadInput(format!(
            "Cannot read the password from standard input: {error}. Send one line of UTF-8."
        ))
    })?;
    Ok(line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned())
}
