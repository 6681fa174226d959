//! Import and export of events and contracts.

mod contracts;
mod events;
mod export;
mod progress;
mod report;
mod spool;

use std::fs::File;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use tokio::sync::Mutex;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::progress::Meter;
pub use self::report::{FileKind, ImportReport, Outcome};
pub use self::spool::{MOST_UPLOAD_BYTES, spool};
use crate::files::{self, ReadOptions};
use crate::model::{find_zone, text};
use crate::web::{ApiError, App, Json, Query, Upload};

/// Two imports of one file at once would each find its events to be new.
static TURN: Mutex<()> = Mutex::const_new(());

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
        .routes(routes!(post))
        .routes(routes!(export::events))
        .routes(routes!(export::contracts))
}

#[derive(Debug, Clone, Copy, Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub struct ImportOptions {
    /// Report what would be added, and change nothing.
    pub dry_run: bool,
    /// Overwrite contracts that have the same name.
    pub replace: bool,
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
struct Answering {
    /// Answer 200 at once, in JSON Lines: `{"stage", "done", "total"}` while it works, and then
    /// `{"report"}` or `{"error", "field", "status"}`.
    progress: bool,
}

/// Import a file of events or contracts
///
/// The body is the file itself. What is already there is not added again, and a file with a bad
/// row adds nothing. Imported events count as history, but are never judged and notify no one.
#[utoipa::path(
    post, path = "/import", tag = "transfer", operation_id = "import",
    params(ImportOptions, Answering, ReadOptions),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = 200, description = "What was added, or would be", body = ImportReport)),
)]
async fn post(
    upload: Upload,
    State(app): State<App>,
    Query(options): Query<ImportOptions>,
    Query(answering): Query<Answering>,
    Query(reading): Query<ReadOptions>,
    body: Body,
) -> Result<Response, ApiError> {
    let file = spool(&app, &upload, body.into_data_stream()).await?;
    if !answering.progress {
        return Ok(Json(import(&app, file, options, reading).await?).into_response());
    }
    let (meter, zone) = (Meter::default(), app.pipeline.zone());
    let work = metered_import(app, file, options, reading, meter.clone());
    let holding_its_turn = async move {
        let _upload = upload;
        work.await
    };
    Ok(meter.respond(holding_its_turn, zone))
}

pub async fn import(
    app: &App,
    file: File,
    options: ImportOptions,
    reading: ReadOptions,
) -> Result<ImportReport, ApiError> {
    metered_import(app.clone(), file, options, reading, Meter::default()).await
}

/// Once it has its turn it runs to the end, even if the sender leaves.
async fn metered_import(
    app: App,
    mut file: File,
    options: ImportOptions,
    reading: ReadOptions,
    meter: Meter,
) -> Result<ImportReport, ApiError> {
    let zone = reading.time_zone.as_deref().map_or_else(|| Ok(app.pipeline.zone()), find_zone)?;
    let turn = TURN.lock().await;
    let thread = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        let report = if files::holds_contracts(&mut file, &reading)? {
            let contracts = files::read_contracts(&mut file, &reading, &zone)?;
            contracts::import(&app, contracts, options)?
        } else {
            let file = meter.watching(file).map_err(ApiError::internal)?;
            let readers = events::message_readers(&app);
            let log = files::Log::open(file, &reading, &zone)?.through(&readers);
            events::import(&app, log, options, &meter)?
        };
        if !options.dry_run {
            tracing::info!(added = report.added, "Import: {}", report.summary);
        }
        Ok(report)
    });
    thread.await.map_err(ApiError::internal)?
}

/// Waits for the pipeline, from the import's own thread.
fn wait<T>(answer: impl Future<Output = T>) -> T {
    tokio::runtime::Handle::current().block_on(answer)
}

/// Says how far an import got before the pipeline refused it.
fn cut_short(refusal: impl Into<ApiError>, done: u64, noun: &str) -> ApiError {
    let mut error: ApiError = refusal.into();
    if done > 0 {
        let done = text::counted(done, noun);
        error.reason.message += &format!(
            " The import stopped after {done}; importing the file again adds only the rest."
        );
    }
    error
}
