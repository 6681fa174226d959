//! Prints verdicts as they come.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::process::ExitCode;

use serde::Serialize;

use crate::cli::failure::Failure;
use crate::cli::options::Format;

use crate::model::text::counted;
use crate::model::{ContractSpec, Time, TimeZone, Verdict, with_zone};

const BUFFER_BYTES: usize = 64 * 1024;

pub struct Report {
    format: Format,
    zone: TimeZone,
    events: usize,
    /// In the file's order, which is also that of the contracts' ids.
    tallies: Vec<Tally>,
    out: BufWriter<StdoutLock<'static>>,
    /// After a failure the verdicts are still counted, for the exit status.
    written: io::Result<()>,
}

struct Tally {
    name: String,
    enabled: bool,
    verdicts: usize,
    violations: usize,
}

#[derive(Serialize)]
struct Line<'a> {
    contract: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    device: Option<&'a str>,
    at: Time,
    kept: bool,
    because: &'a str,
    trigger: Option<Cause<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<&'a str>,
}

#[derive(Serialize)]
struct Cause<'a> {
    event_type: &'a str,
    /// Absent for a violation that another contract gave.
    line: Option<u64>,
}

impl Report {
    pub fn new(format: Format, contracts: &[ContractSpec], zone: TimeZone, events: usize) -> Self {
        let tally = |spec: &ContractSpec| Tally {
            name: spec.name.clone(),
            enabled: spec.enabled,
            verdicts: 0,
            violations: 0,
        };
        let out = BufWriter::with_capacity(BUFFER_BYTES, io::stdout().lock());
        Self {
            format,
            zone,
            events,
            tallies: contracts.iter().map(tally).collect(),
            out,
            written: Ok(()),
        }
    }

    pub fn add(&mut self, verdict: &Verdict) {
        if let Some(tally) = self.tallies.get_mut(verdict.contract_id.saturating_sub(1) as usize) {
            tally.verdicts += 1;
            tally.violations += usize::from(!verdict.kept);
        }
        if self.written.is_ok() {
            self.written = self.write(verdict);
        }
    }

    fn write(&mut self, verdict: &Verdict) -> io::Result<()> {
        let Verdict { contract, at, kept, because, message, .. } = verdict;
        let trigger = verdict.trigger.as_ref().map(|trigger| Cause {
            event_type: &trigger.event_type,
            line: Some(trigger.id).filter(|line| *line != 0),
        });
        match self.format {
            Format::Json => {
                let line = Line {
                    contract,
                    device: verdict.device.as_deref(),
                    at: *at,
                    kept: *kept,
                    because,
                    trigger,
                    message: message.as_deref(),
                };
                with_zone(&self.zone, || serde_json::to_writer(&mut self.out, &line))?;
                self.out.write_all(b"\n")
            }
            Format::Text if *kept => Ok(()),
            Format::Text => {
                write!(self.out, "{}  {contract}", at.local(&self.zone).strftime("%F %T"))?;
                verdict.device.iter().try_for_each(|device| write!(self.out, " for {device}"))?;
                if let Some(Cause { event_type, line: Some(line) }) = trigger {
                    write!(self.out, " ({event_type}, line {line})")?;
                }
                writeln!(self.out, ": {because}")
            }
        }
    }

    pub fn finish(mut self) -> Result<ExitCode, Failure> {
        let violations = self.tallies.iter().map(|tally| tally.violations).sum();
        let written = std::mem::replace(&mut self.written, Ok(()));
        match written.and_then(|()| self.write_totals(violations)).and_then(|()| self.out.flush()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::Failed(format!("Cannot write the output: {error}.")))
            }
            _ => Ok(ExitCode::from(u8::from(violations > 0))),
        }
    }

    fn write_totals(&mut self, all_violations: usize) -> io::Result<()> {
        if self.format == Format::Json {
            return Ok(());
        }
        if all_violations > 0 {
            writeln!(self.out)?;
        }
        for Tally { name, enabled, verdicts, violations } in &self.tallies {
            match (verdicts, violations) {
                (0, _) if !enabled => writeln!(self.out, "{name}: disabled"),
                (0, _) => writeln!(self.out, "{name}: never judged"),
                (_, 0) => writeln!(self.out, "{name}: kept {verdicts} of {verdicts}"),
                _ => writeln!(self.out, "{name}: violated {violations} of {verdicts}"),
            }?;
        }
        let violations = counted(all_violations, "violation");
        writeln!(self.out, "{violations} in {}.", counted(self.events, "event"))
    }
}
