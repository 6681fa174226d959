//! The pages.

use axum::Router;
use axum::response::{IntoResponse, Response};

use super::{ApiError, App};

pub fn routes() -> Router<App> {
    Router::new()
}

pub fn open_routes() -> Router<App> {
    Router::new()
}

pub fn error_page(error: &ApiError) -> Response {
    (error.status, error.reason.message.clone()).into_response()
}
