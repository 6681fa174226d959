//! What commands print.

use std::io::Write;
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::failure::Failure;

/// Prints a command's result and a line break. A reader that has left, as `head` does, is no failure.
pub fn print(result: impl std::fmt::Display) -> Result<ExitCode, Failure> {
    match writeln!(std::io::stdout(), "{result}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Failure::Failed(format!("Cannot write the output: {error}.")))
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

/// Notes go to standard error, so that the result stays fit for a pipe.
pub fn print_notes(notes: impl IntoIterator<Item = String>) {
    for note in notes {
        let _ = writeln!(std::io::stderr(), "note: {note}");
    }
}

/// It draws only on a terminal.
pub fn progress_bar(length: Option<u64>, template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
