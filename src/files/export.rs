//! Writes events in the forms that [`super::Log`] reads back unchanged.

use std::io;

use serde::{Deserialize, Serialize};

use super::columns::VIOLATION_COLUMNS;
use super::spreadsheet::escaped;
use crate::model::{Event, TimeZone, Violation, with_zone};

/// The HTTP header that tells a progress bar how many events an export will have.
pub const TOTAL_COUNT_HEADER: &str = "x-total-count";

const EVENT_COLUMNS: [&str; 8] =
    ["id", "timestamp", "event_type", "value", "description", "tags", "source", "key"];
/// Without it Excel takes UTF-8 for the local code page.
const BYTE_ORDER_MARK: &str = "\u{FEFF}";

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    clap::ValueEnum,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum ExportFormat {
    #[default]
    Csv,
    /// One object a line
    Jsonl,
    /// One array
    Json,
}

impl ExportFormat {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Jsonl => "jsonl",
            Self::Json => "json",
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Csv => "text/csv; charset=utf-8",
            Self::Jsonl => "application/x-ndjson",
            Self::Json => "application/json",
        }
    }
}

/// Writes a file piece by piece: its opening, any number of events, and its closing.
pub struct Exporter {
    format: ExportFormat,
    zone: TimeZone,
    has_events: bool,
}

impl Exporter {
    pub fn new(format: ExportFormat, zone: TimeZone) -> Self {
        Self { format, zone, has_events: false }
    }

    pub fn opening(&self) -> String {
        match self.format {
            ExportFormat::Csv => format!(
                "{BYTE_ORDER_MARK}{},{}\n",
                EVENT_COLUMNS.join(","),
                VIOLATION_COLUMNS.join(",")
            ),
            ExportFormat::Jsonl => String::new(),
            ExportFormat::Json => "[".to_owned(),
        }
    }

    pub fn closing(&self) -> &'static str {
        if self.format == ExportFormat::Json { "\n]\n" } else { "" }
    }

    pub fn write(&mut self, events: &[Event], out: &mut Vec<u8>) -> io::Result<()> {
        if self.format == ExportFormat::Csv {
            let mut table = csv::Writer::from_writer(out);
            for event in events {
                let violation = event.violation.as_deref().map(violation_cells).unwrap_or_default();
                table.write_record(self.event_cells(event)?.iter().chain(&violation))?;
            }
            return table.flush();
        }
        for event in events {
            if self.format == ExportFormat::Json {
                out.extend_from_slice(if self.has_events { b",\n" } else { b"\n" });
            }
            with_zone(&self.zone, || serde_json::to_writer(&mut *out, event))?;
            out.extend((self.format == ExportFormat::Jsonl).then_some(b'\n'));
            self.has_events = true;
        }
        Ok(())
    }

    fn event_cells(&self, event: &Event) -> io::Result<[String; EVENT_COLUMNS.len()]> {
        let needs_list = event.tags.iter().any(|tag| tag.contains(',') || tag.starts_with('['));
        let tags =
            if needs_list { serde_json::to_string(&event.tags)? } else { event.tags.join(",") };
        Ok([
            event.id.to_string(),
            event.timestamp.written(&self.zone).to_string(),
            escaped(&event.event_type),
            event.value.map(|value| value.to_string()).unwrap_or_default(),
            escaped(event.description.as_deref().unwrap_or_default()),
            escaped(&tags),
            escaped(&event.source),
            escaped(event.key.as_deref().unwrap_or_default()),
        ])
    }
}

fn violation_cells(violation: &Violation) -> [String; VIOLATION_COLUMNS.len()] {
    [
        escaped(&violation.contract),
        violation.contract_id.to_string(),
        violation.verdict_id.to_string(),
        violation.priority.name().to_owned(),
        escaped(violation.message.as_deref().unwrap_or_default()),
        escaped(&violation.because),
        violation.uncertain.to_string(),
        violation.chained.to_string(),
        escaped(violation.device.as_deref().unwrap_or_default()),
    ]
}
