//! Tokens.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::access::{AccessError, NewToken, Token, TokenSpec};
use crate::web::{Admin, ApiError, App, Json, Page, Paging, Path, Query, created};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(list, create)).routes(routes!(get, replace, delete))
}

/// Lists tokens, newest first, without their secrets.
#[utoipa::path(
    get, path = "/tokens", tag = "tokens", operation_id = "list_tokens", params(Paging),
    responses((status = 200, description = "A page of tokens.", body = Page<Token>))
)]
async fn list(
    _: Admin,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Token>>, ApiError> {
    Ok(Json(Page::by_id(app.access.tokens(), &paging, |token| token.id)?))
}

/// Creates a token.
#[utoipa::path(
    post, path = "/tokens", tag = "tokens", operation_id = "create_token", request_body = TokenSpec,
    responses((status = 201, description = "Its secret is in `token`, and is never shown again.", body = NewToken))
)]
async fn create(
    _: Admin,
    State(app): State<App>,
    Json(spec): Json<TokenSpec>,
) -> Result<Response, ApiError> {
    Ok(created(app.access.create_token(spec).await?))
}

/// Gives one token, without its secret.
#[utoipa::path(
    get, path = "/tokens/{id}", tag = "tokens", operation_id = "get_token", params(("id" = u64, Path)),
    responses((status = 200, description = "The token.", body = Token))
)]
async fn get(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Result<Json<Token>, ApiError> {
    let token = app.access.tokens().into_iter().find(|token| token.id == id);
    Ok(Json(token.ok_or(AccessError::NoSuchToken(id))?))
}

/// Changes a token's name and scope. Its secret stays.
#[utoipa::path(
    put, path = "/tokens/{id}", tag = "tokens", operation_id = "replace_token",
    params(("id" = u64, Path)), request_body = TokenSpec,
    responses((status = 200, description = "The token.", body = Token))
)]
async fn replace(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
    Json(spec): Json<TokenSpec>,
) -> Result<Json<Token>, ApiError> {
    Ok(Json(app.access.update_token(id, spec).await?))
}

/// Revokes a token at once.
#[utoipa::path(
    delete, path = "/tokens/{id}", tag = "tokens", operation_id = "delete_token", params(("id" = u64, Path)),
    responses((status = 204, description = "It no longer works."))
)]
async fn delete(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Result<StatusCode, ApiError> {
    app.access.delete_token(id).await?;
    Ok(StatusCode::NO_CONTENT)
}
