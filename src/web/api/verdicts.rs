//! Listing verdicts.

use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::model::{Verdict, VerdictId};
use crate::web::history::{self, VerdictFilter};
use crate::web::{ApiError, App, Json, Page, Paging, Path, Query, Reader};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(list)).routes(routes!(get))
}

/// Lists verdicts, newest first.
#[utoipa::path(
    get, path = "/verdicts", tag = "verdicts", operation_id = "list_verdicts", params(VerdictFilter, Paging),
    responses((status = 200, description = "A page of verdicts.", body = Page<Verdict>))
)]
async fn list(
    _: Reader,
    State(app): State<App>,
    Query(filter): Query<VerdictFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Verdict>>, ApiError> {
    history::verdicts(&app, filter, paging).await.map(Json)
}

/// Gives one verdict, such as a violation's `verdict_id` names.
#[utoipa::path(
    get, path = "/verdicts/{id}", tag = "verdicts", operation_id = "get_verdict", params(("id" = u64, Path)),
    responses((status = 200, description = "The verdict.", body = Verdict))
)]
async fn get(
    _: Reader,
    State(app): State<App>,
    Path(id): Path<VerdictId>,
) -> Result<Json<Verdict>, ApiError> {
    app.read(move |store| store.verdict(id))
        .await?
        .map(Json)
        .ok_or_else(|| ApiError::not_found("verdict", id))
}
