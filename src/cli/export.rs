//! `sentinel export`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::ValueEnum;
use reqwest::{Method, RequestBuilder, Response};
use serde::Serialize;

use super::client::{Client, ClientArgs};
use super::failure::Failure;
use super::input;
use super::output::{print, progress_bar};
use crate::files::{ExportFormat, TOTAL_COUNT_HEADER};
use crate::tls;

/// A spreadsheet calls text in a file with one of these extensions damaged.
const WORKBOOKS: [&str; 3] = ["xlsx", "xls", "ods"];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// What to export
    #[arg(value_enum, default_value_t)]
    what: Subject,
    /// The file to write, which appears only once it is whole [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// For events [default: by the file's extension, else csv]. Contracts are always json
    #[arg(long, value_enum)]
    format: Option<ExportFormat>,
    /// Show the first lines and the size, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    client: ClientArgs,
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum Subject {
    #[default]
    Events,
    Contracts,
}

#[derive(Debug, Default, PartialEq, clap::Args, Serialize)]
struct Filter {
    /// Only events of this type, or with a prefix such as 'door:*'
    #[arg(long = "type", value_name = "TYPE")]
    #[serde(rename = "type")]
    event_type: Option<String>,
    /// Only events with this tag
    #[arg(long)]
    tag: Option<String>,
    /// Only events from this time on
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Only events before this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let client = Client::new(&args.client)?;
    let answer = client.send(args.request(&client)?).await?;
    match args.output.as_deref().filter(|path| !input::is_standard_stream(path)) {
        _ if args.dry_run => preview(answer).await,
        Some(path) => save(answer, path).await,
        None => match copy(answer, &mut io::stdout(), !io::IsTerminal::is_terminal(&io::stdout()))
            .await?
        {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(cannot_write("the output", &error))
            }
            _ => Ok(ExitCode::SUCCESS),
        },
    }
}

impl Args {
    fn request(&self, client: &Client) -> Result<RequestBuilder, Failure> {
        let is_plain = self.filter == Filter::default()
            && self.format.is_none_or(|one| one == ExportFormat::Json);
        let extension = self.output.as_deref().and_then(|path| path.extension()?.to_str());
        let format = self.format.or_else(|| ExportFormat::from_str(extension?, true).ok());
        let is_workbook = |extension: &str| WORKBOOKS.contains(&&*extension.to_lowercase());
        match self.what {
            _ if extension.is_some_and(is_workbook) => Err(Failure::BadInput(
                "Sentinel writes no workbooks. End the file's name in .csv, which a spreadsheet opens.".to_owned(),
            )),
            Subject::Events => Ok(client
                .request(Method::GET, "export/events")
                .query(&self.filter)
                .query(&[("format", format)])),
            Subject::Contracts if is_plain => Ok(client.request(Method::GET, "export/contracts")),
            Subject::Contracts => Err(Failure::BadInput(
                "Contracts are exported all together, as JSON. Leave out --format and the filters."
                    .to_owned(),
            )),
        }
    }
}

/// The outer failure is the appliance's, and the inner one is `out`'s.
async fn copy(
    mut answer: Response,
    out: &mut impl Write,
    with_bar: bool,
) -> Result<io::Result<()>, Failure> {
    let total = answer
        .headers()
        .get(TOTAL_COUNT_HEADER)
        .and_then(|count| count.to_str().ok()?.parse().ok());
    let template = if total.is_some() {
        "exporting {wide_bar} {percent:>3}%"
    } else {
        "exporting {human_pos} lines"
    };
    let bar = with_bar.then(|| progress_bar(total, template));
    let broke_off = |error| {
        Failure::Failed(format!("The export broke off: {}. Run it again.", tls::root_cause(error)))
    };
    while let Some(chunk) = answer.chunk().await.map_err(broke_off)? {
        if let Err(error) = out.write_all(&chunk) {
            return Ok(Err(error));
        }
        bar.iter().for_each(|bar| bar.inc(memchr::memchr_iter(b'\n', &chunk).count() as u64));
    }
    Ok(out.flush())
}

async fn save(answer: Response, path: &Path) -> Result<ExitCode, Failure> {
    let failed = |error| cannot_write(&input::name(path), &error);
    // A device, a pipe or a link must be written to, not replaced.
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        let mut file = std::fs::File::create(path).map_err(failed)?;
        return copy(answer, &mut file, true).await?.map(|()| ExitCode::SUCCESS).map_err(failed);
    }
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut draft = tempfile::NamedTempFile::new_in(folder).map_err(failed)?;
    copy(answer, &mut draft, true)
        .await?
        .and_then(|()| draft.as_file().sync_all())
        .map_err(failed)?;
    draft.persist(path).map_err(|refusal| failed(refusal.error))?;
    print(format_args!("Wrote {}.", path.display()))
}

fn cannot_write(what: &str, error: &io::Error) -> Failure {
    Failure::Failed(format!("Cannot write {what}: {error}."))
}

async fn preview(answer: Response) -> Result<ExitCode, Failure> {
    let mut preview = Preview::default();
    copy(answer, &mut preview, true).await?.map_err(Failure::failed)?;
    for line in String::from_utf8_lossy(&preview.start).lines().take(Preview::LINES) {
        print(line.replace(char::is_control, " "))?;
    }
    print(format_args!("Would write {}.", indicatif::DecimalBytes(preview.bytes)))
}

/// Keeps the start of what is written to it, and counts the rest.
#[derive(Default)]
struct Preview {
    start: Vec<u8>,
    bytes: u64,
}

impl Preview {
    const LINES: usize = 10;
    const KEPT_BYTES: usize = 4096;
}

impl Write for Preview {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.start.extend(bytes.iter().take(Self::KEPT_BYTES - self.start.len()));
        self.bytes += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
