//! `sentinel restore`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::failure::Failure;
use super::options::StoppedArgs;
use super::output::print;
use crate::backup::{self, BackupError, Restore};
use crate::model::TimeZone;
use crate::store::{self, StoreError};
use crate::switchover;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The backup, or - for standard input
    file: PathBuf,
    /// Only check the file, and say what it holds
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    local: StoppedArgs,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let (input, zone) = (open(&args.file)?, TimeZone::system());
    if args.check {
        let contents = backup::check(input)?.spoken(&zone);
        return print(format_args!("The backup is whole. It holds {contents}."));
    }
    let data_dir = args.local.data_dir()?;
    store::act_as_owner(&data_dir).map_err(BackupError::from)?;
    let lock = store::lock(&data_dir).map_err(BackupError::from)?;
    let summary = Restore::begin(&data_dir)?.take_in(input)?.finish()?;
    store::apply_staged(&lock).map_err(BackupError::from)?;

    let mut report = format!("Restored {} to {}.", summary.spoken(&zone), data_dir.display());
    if data_dir.join(store::REPLACED).exists() {
        report += &format!(" The data that was there is kept in its folder {}.", store::REPLACED);
    }
    if matches!(switchover::retirement(&data_dir), Ok(Some(_))) {
        report += " This appliance has moved, and runs again only without the file `retired` in that folder. Delete it once the one that took over is off for good.";
    }
    print(report)
}

fn open(path: &Path) -> Result<Box<dyn Read>, Failure> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    let unreadable = |cause: io::ErrorKind| {
        Failure::BadInput(format!("Cannot read {}: {cause}. Name a backup file.", path.display()))
    };
    if path.is_dir() {
        return Err(unreadable(io::ErrorKind::IsADirectory));
    }
    Ok(Box::new(File::open(path).map_err(|error| unreadable(error.kind()))?))
}

impl From<BackupError> for Failure {
    fn from(error: BackupError) -> Self {
        match error {
            BackupError::Store(StoreError::Locked(folder)) => Self::Failed(format!(
                "Sentinel is running on {}. Stop it first, or restore from its Settings page.",
                folder.display()
            )),
            BackupError::Store(error) => Self::failed(error),
            _ => Self::BadInput(error.to_string()),
        }
    }
}
