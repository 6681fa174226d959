//! What an import did, or would do.

use serde::Serialize;
use utoipa::ToSchema;

use crate::model::Event;
use crate::model::text::counted;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum FileKind {
    #[default]
    Events,
    Contracts,
}

#[derive(Debug, Default, Serialize, ToSchema)]
pub struct ImportReport {
    pub kind: FileKind,
    pub dry_run: bool,
    /// The figures below in a sentence.
    pub summary: String,
    pub found: u64,
    pub added: u64,
    pub already_there: u64,
    pub replaced: u64,
    /// What was passed over, and anything else worth knowing.
    pub notes: Vec<String>,
    /// The file's first events as they were understood, each with its line number as its id.
    pub sample: Vec<Event>,
    pub contracts: Vec<ImportedContract>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ImportedContract {
    pub name: String,
    pub conditions: String,
    pub outcome: Outcome,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    New,
    Unchanged,
    /// Another contract has its name, and is left as it is.
    Differs,
    Replaced,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Unchanged => "unchanged",
            Self::Differs => "differs",
            Self::Replaced => "replaced",
        }
    }
}

impl ImportReport {
    pub(super) fn summarised(mut self) -> Self {
        let noun = if self.kind == FileKind::Events { "event" } else { "contract" };
        let (add, replace) =
            if self.dry_run { ("Would add", "replace") } else { ("Added", "replaced") };
        self.summary = format!("{add} {}", counted(self.added, noun));
        if self.replaced > 0 {
            self.summary += &format!(" and {replace} {}", self.replaced);
        }
        self.summary += &match self.already_there {
            0 => ".".to_owned(),
            1 => "; 1 was already there.".to_owned(),
            many => format!("; {many} were already there."),
        };
        self
    }
}
