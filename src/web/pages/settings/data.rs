//! Backup, restore, import and export.

use std::io::Seek;

use askama::Template;
use axum::extract::Multipart;
use axum::extract::multipart::MultipartError;
use axum::response::{IntoResponse, Response};

use crate::model::{Invalid, from_json_value};
use crate::recovery::Kept;
use crate::web::api::backup::{LARGEST_UPLOAD, copies_in, stage_restore, take_now};
use crate::web::api::transfer::{self, ImportOptions, ImportReport};
use crate::web::pages::kit::{Clock, Form, Icon, Layout, Notice, Prose, RuleText, Visit};
use crate::web::{ApiError, App, Upload};

/// The fields that say how to read a file that does not speak for itself.
const READ_OPTIONS: [&str; 8] = [
    "time_column",
    "event_column",
    "value_column",
    "date_order",
    "decimal",
    "numeric_times",
    "encoding",
    "time_zone",
];
const DATE_ORDERS: &[(&str, &str)] =
    &[("", "Work it out"), ("dmy", "Day first"), ("mdy", "Month first"), ("ymd", "Year first")];
const DECIMALS: &[(&str, &str)] =
    &[("", "Work it out"), ("point", "Point: 1.5"), ("comma", "Comma: 1,5")];
const NUMERIC_TIMES: &[(&str, &str)] = &[
    ("", "Work it out"),
    ("unix", "Unix time"),
    ("spreadsheet", "Spreadsheet days"),
    ("date", "20250115"),
];

/// Bounds on the parts of an upload that are not its file.
const MOST_PARTS: usize = 20;
const MOST_PART_BYTES: usize = 1_000;

#[derive(Template)]
#[template(path = "settings/data.html")]
struct DataPage<'a> {
    clock: &'a Clock,
    /// The latest of the backups that Sentinel keeps of itself, and why the one after it failed.
    kept: Option<Kept>,
    failure: Option<String>,
    copies: Form,
    import: Form,
    report: Option<ImportReport>,
    restore: Form,
    /// What the backup that is being restored holds.
    restoring: Option<String>,
}

impl<'a> DataPage<'a> {
    fn blank(visit: &'a Visit) -> Self {
        let (import, restore) = Default::default();
        let (kept, failure) = (visit.app.backups.latest(), visit.app.backups.error());
        let copies = visit.app.backups.copies().unwrap_or_default().without_secrets();
        let copies = Form::from_json(&serde_json::json!(copies));
        Self {
            clock: &visit.clock,
            kept,
            failure,
            copies,
            import,
            report: None,
            restore,
            restoring: None,
        }
    }

    fn shown(self, visit: &Visit) -> Layout {
        visit
            .page("Backup and import", &self)
            .status(self.import.status.max(self.restore.status).max(self.copies.status))
    }
}

pub async fn show(visit: Visit) -> Layout {
    DataPage::blank(&visit).shown(&visit)
}

/// Saves where copies go, and makes one to see that they get there.
pub async fn save_copies(visit: Visit, form: Form) -> Response {
    let saved = async {
        let mut fields = form.to_json(&["url", "username", "password", "ca"]);
        fields.insert("usb".into(), form.is_on("usb").into());
        visit.app.backups.set_copies(copies_in(fields)?).await?;
        take_now(&visit.app).await
    };
    let Err(error) = saved.await else { return Notice::BACKED_UP.redirect("/settings/data") };
    let (page, mut copies) = (DataPage::blank(&visit), form.refused(error));
    copies.set("public_key", page.copies.get("public_key"));
    DataPage { copies, failure: None, ..page }.shown(&visit).into_response()
}

/// Puts the upload's file on disk, and its other parts in `form`.
async fn receive(
    app: &App,
    upload: &Upload,
    mut parts: Multipart,
    form: &mut Form,
) -> Result<std::fs::File, ApiError> {
    let broken = |error: MultipartError| {
        Invalid::new(format!("{}. Send the file again.", error.body_text()))
    };
    let mut file = None;
    for _ in 0..MOST_PARTS {
        let Some(mut part) = parts.next_field().await.map_err(broken)? else { break };
        if part.file_name().is_some_and(|name| !name.is_empty()) {
            file = Some(transfer::spool(app, upload, part).await?);
            continue;
        }
        let mut value = Vec::new();
        while value.len() < MOST_PART_BYTES
            && let Some(chunk) = part.chunk().await.map_err(broken)?
        {
            value.extend(chunk.iter().take(MOST_PART_BYTES));
        }
        form.set(part.name().unwrap_or_default(), String::from_utf8_lossy(&value));
    }
    let mut file = file.ok_or_else(|| Invalid::new("Choose a file first."))?;
    file.rewind().map_err(ApiError::internal)?;
    Ok(file)
}

pub async fn import(visit: Visit, upload: Upload, parts: Multipart) -> Layout {
    upload.allow(transfer::MOST_UPLOAD_BYTES);
    let mut page = DataPage::blank(&visit);
    let form = &mut page.import;
    let imported = async {
        let file = receive(&visit.app, &upload, parts, form).await?;
        let mut reading = form.to_json(&READ_OPTIONS);
        reading.insert("skip_bad_rows".into(), form.is_on("skip_bad_rows").into());
        let options =
            ImportOptions { dry_run: form.is_on("dry_run"), replace: form.is_on("replace") };
        transfer::import(&visit.app, file, options, from_json_value(reading.into())?).await
    };
    match imported.await {
        Ok(report) => page.report = Some(report),
        Err(error) => page.import = page.import.refused(error),
    }
    page.shown(&visit)
}

pub async fn restore(visit: Visit, upload: Upload, parts: Multipart) -> Layout {
    upload.allow(LARGEST_UPLOAD);
    let mut page = DataPage::blank(&visit);
    let form = &mut page.restore;
    let staged = async {
        let file = receive(&visit.app, &upload, parts, form).await?;
        if !form.is_on("agreed") {
            return Err(
                Invalid::field("agreed", "Tick the box to replace the present data.").into()
            );
        }
        stage_restore(&visit.app, file, form.filled("key").map(str::to_owned)).await
    };
    match staged.await {
        Ok(summary) => page.restoring = Some(summary.spoken(&visit.clock.zone)),
        Err(error) => page.restore = page.restore.refused(error),
    }
    page.shown(&visit)
}
