//! Suggested contracts.

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::web::suggestions::{self, Offer};
use crate::web::{Admin, ApiError, App, Json, JsonObject, Page, Reader};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(list)).routes(routes!(dismiss))
}

/// Lists contracts worth having, each with its evidence and its backtest's counts.
#[utoipa::path(
    get, path = "/suggestions", tag = "contracts", operation_id = "list_suggestions",
    responses((status = 200, description = "The best founded come first.", body = Page<Offer>))
)]
async fn list(_: Reader, State(app): State<App>) -> Result<Json<Page<Offer>>, ApiError> {
    Ok(Json(Page::whole(suggestions::offers(&app).await?.to_vec())))
}

#[derive(Deserialize, ToSchema)]
struct Dismissal {
    key: String,
}

/// Has a suggestion never offered again.
#[utoipa::path(
    post, path = "/suggestions/dismiss", tag = "contracts", operation_id = "dismiss_suggestion", request_body = Dismissal,
    responses((status = 204, description = "It is dismissed."))
)]
async fn dismiss(
    _: Admin,
    State(app): State<App>,
    JsonObject(dismissal): JsonObject<Dismissal>,
) -> Result<StatusCode, ApiError> {
    suggestions::dismiss(&app, &dismissal.key).await?;
    Ok(StatusCode::NO_CONTENT)
}
