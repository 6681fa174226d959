//! `sentinel restore`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::failure::Failure;
use super::options::StoppedArgs;
use super::output::print;
use crate::backup::{self, BackupError};
use crate::model::TimeZone;
use crate::store::{self, StoreError};
use crate::{recovery, switchover};

const KEY_FILE_BYTES: u64 = 1 << 20;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The backup, or - for standard input
    file: PathBuf,
    /// Only check the file, and say what it holds
    #[arg(long)]
    check: bool,
    /// The file with the key to an encrypted copy
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    local: StoppedArgs,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let key = args.key.as_deref().map(read_key).transpose()?;
    let (input, zone) = (recovery::opened(open(&args.file)?, key.as_deref())?, TimeZone::system());
    if args.check {
        let contents = backup::check(input)?.spoken(&zone);
        return print(format_args!("The backup is whole. It holds {contents}."));
    }
    let data_dir = args.local.data_dir()?;
    store::act_as_owner(&data_dir).map_err(BackupError::from)?;
    let lock = store::lock(&data_dir).map_err(BackupError::from)?;
    let summary = recovery::restore(&data_dir, input)?;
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

fn read_key(path: &Path) -> Result<String, Failure> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(KEY_FILE_BYTES).read_to_end(&mut bytes)).map_err(
        |error| {
            Failure::BadInput(format!(
                "Cannot read {}: {}. Name the key's file.",
                path.display(),
                error.kind()
            ))
        },
    )?;
    // An editor on Windows may have saved it as UTF-16.
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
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
            BackupError::NeedsKey => Self::BadInput(format!("{error} Name its file with --key.")),
            _ => Self::BadInput(error.to_string()),
        }
    }
}
