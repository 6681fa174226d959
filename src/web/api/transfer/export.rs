//! Streams events and contracts out as files.

use std::io;

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::files::{ExportFormat, Exporter, TOTAL_COUNT_HEADER};
use crate::model::{ContractSpec, EventId, Order, with_zone};
use crate::web::history::{self, EventFilter};
use crate::web::{ApiError, App, Paging, Query, Reader};

/// Each page reads again the chunks whose times overlap it, as those of a busy import do.
const PAGE_EVENTS: usize = 16_000;

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub struct Shape {
    #[param(inline)]
    format: ExportFormat,
}

/// Export events
///
/// Oldest first, in a form that imports back unchanged. With no filter, `X-Total-Count` says how
/// many there are.
#[utoipa::path(
    get, path = "/export/events", tag = "transfer", operation_id = "export_events",
    params(Shape, EventFilter),
    responses((status = 200, description = "The file", content(
        (String = "text/csv"), (String = "application/x-ndjson"), (String = "application/json"),
    ))),
)]
pub async fn events(
    _: Reader,
    State(app): State<App>,
    Query(Shape { format }): Query<Shape>,
    Query(filter): Query<EventFilter>,
) -> Result<Response, ApiError> {
    let head = app.pipeline.store().head();
    let is_whole =
        matches!(filter, EventFilter { event_type: None, tag: None, since: None, until: None });
    let exporter = Exporter::new(format, app.pipeline.zone());
    let opening = exporter.opening().into_bytes();
    let export =
        Export { app: app.clone(), filter, exporter, last_event: head.last_event, cursor: None };
    // The first page is read here, while a refusal can still be a status.
    let (first, rest) = export.next_page().await?;
    let later = stream::try_unfold(rest, |export| async move {
        let Some(export) = export else { return Ok(None) };
        export.next_page().await.map(Some).map_err(|error| io::Error::other(error.reason))
    });
    let body = Body::from_stream(stream::iter([Ok([opening, first].concat())]).chain(later));
    let mut response = download(&app, "events", format, body);
    if is_whole {
        response.headers_mut().insert(TOTAL_COUNT_HEADER, head.events_stored.into());
    }
    Ok(response)
}

struct Export {
    app: App,
    filter: EventFilter,
    exporter: Exporter,
    /// Later arrivals are left out, so that an export ends however fast they come.
    last_event: EventId,
    cursor: Option<String>,
}

impl Export {
    /// The next piece of the file, and the export itself while there is more.
    async fn next_page(mut self) -> Result<(Vec<u8>, Option<Self>), ApiError> {
        let paging = Paging { limit: None, cursor: self.cursor.take() };
        let mut page = history::events_up_to(
            PAGE_EVENTS,
            Order::OldestFirst,
            &self.app,
            self.filter.clone(),
            paging,
        )
        .await?;
        page.items.retain(|event| event.id <= self.last_event);
        let mut piece = Vec::new();
        self.exporter.write(&page.items, &mut piece).map_err(ApiError::internal)?;
        self.cursor = page.next;
        if self.cursor.is_none() {
            piece.extend(self.exporter.closing().as_bytes());
        }
        Ok((piece, self.cursor.is_some().then_some(self)))
    }
}

/// Export contracts
///
/// One JSON array, as `check` and import read it.
#[utoipa::path(
    get, path = "/export/contracts", tag = "transfer", operation_id = "export_contracts",
    responses((status = 200, description = "The file", body = Vec<ContractSpec>)),
)]
pub async fn contracts(_: Reader, State(app): State<App>) -> Result<Response, ApiError> {
    let (definitions, zone) = (app.pipeline.definitions().borrow().clone(), app.pipeline.zone());
    let contracts = (0..definitions.len()).map(move |place| {
        let contract = with_zone(&zone, || serde_json::to_string_pretty(&definitions[place].spec))?;
        io::Result::Ok(format!("{}\n{contract}", if place == 0 { "" } else { "," }))
    });
    let pieces = [Ok("[".to_owned())].into_iter().chain(contracts).chain([Ok("\n]\n".to_owned())]);
    Ok(download(&app, "contracts", ExportFormat::Json, Body::from_stream(stream::iter(pieces))))
}

fn download(app: &App, what: &str, format: ExportFormat, body: Body) -> Response {
    let today = app.pipeline.now().local(&app.pipeline.zone()).date();
    let attachment =
        format!("attachment; filename=\"sentinel-{what}-{today}.{}\"", format.extension());
    ([(CONTENT_TYPE, format.media_type()), (CONTENT_DISPOSITION, &attachment)], body)
        .into_response()
}
