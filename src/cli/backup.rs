//! `sentinel backup`.

use std::fs::File;
use std::io::{self, IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use reqwest::Method;
use tempfile::NamedTempFile;

use super::client::{Client, ClientArgs};
use super::failure::Failure;
use super::output::print;
use crate::model::TimeZone;
use crate::{backup, tls};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The file to write, a folder for a dated file, or - for standard output
    #[arg(default_value = ".")]
    file: PathBuf,
    /// Replace the file if it exists, once the new backup has been checked
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    client: ClientArgs,
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let client = Client::new(&args.client)?;
    if args.file == Path::new("-") {
        if io::stdout().is_terminal() {
            let message = "A backup is not text. Name a file, or send the output to one.";
            return Err(Failure::BadInput(message.into()));
        }
        return download(&client, &mut io::stdout()).await.map(|()| ExitCode::SUCCESS);
    }
    let zone = TimeZone::system();
    let mut path = args.file;
    if path.is_dir() {
        path.push(backup::file_name(jiff::Timestamp::now().into(), &zone));
    }
    let shown = path.display();
    if path.exists() && !(args.force && path.is_file()) {
        let cure = if path.is_file() { ", or replace it with --force" } else { "" };
        return Err(Failure::BadInput(format!("{shown} exists. Choose another name{cure}.")));
    }

    // The name is given only to a backup that is whole and on the device.
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let cannot_write = |error: io::Error| format!("Cannot write {shown}: {}.", error.kind());
    let mut file = NamedTempFile::with_prefix_in(".sentinel-backup-", folder)
        .map_err(|error| Failure::BadInput(cannot_write(error) + " Choose another folder."))?;
    let failed = |error| Failure::Failed(cannot_write(error));
    download(&client, file.as_file_mut()).await?;
    file.as_file().sync_all().and_then(|()| file.rewind()).map_err(failed)?;
    let summary = backup::check(file.as_file()).map_err(Failure::failed)?;
    file.persist(&path).map_err(|error| failed(error.error))?;
    // Not every file system can sync a folder.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    print(format_args!("Saved {} to {shown}.", summary.spoken(&zone)))
}

async fn download(client: &Client, out: &mut impl Write) -> Result<(), Failure> {
    let mut response = client.send(client.request(Method::GET, "backup")).await?;
    let broke_off = |error| {
        let cause = tls::root_cause(error);
        Failure::Failed(format!(
            "The backup broke off: {cause}. See Sentinel's log, and try again."
        ))
    };
    let cannot_write = |error| Failure::Failed(format!("Cannot write the backup: {error}."));
    while let Some(piece) = response.chunk().await.map_err(broke_off)? {
        out.write_all(&piece).map_err(cannot_write)?;
    }
    out.flush().map_err(cannot_write)
}
