//! Extractors that let a request through only with enough scope.

use axum::extract::{FromRequestParts, Request, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};

use super::error::attached;
use super::{ApiError, App, Visitor, visitor};
use crate::access::{Caller, Scope};

macro_rules! extractor {
    ($name:ident, $scope:ident) => {
        pub struct $name(#[allow(dead_code, reason = "few handlers ask who it is")] pub Caller);

        impl<S: Send + Sync> FromRequestParts<S> for $name {
            type Rejection = ApiError;

            async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
                require(parts, Scope::$scope).map(Self)
            }
        }
    };
}

// An `admin` token and a session pass for all three.
extractor!(Ingester, Ingest);
extractor!(Reader, Read);
extractor!(Admin, Admin);

pub fn require(parts: &Parts, needed: Scope) -> Result<Caller, ApiError> {
    match &attached::<Visitor>(parts)?.caller {
        Some(caller) if caller.scope.allows(needed) => Ok(caller.clone()),
        Some(caller) => {
            let (has, needed) = (caller.scope.name(), needed.name());
            let message = format!(
                "This token's scope is `{has}`, and this needs `{needed}`. Create such a token in Settings."
            );
            Err(ApiError::new(StatusCode::FORBIDDEN, message))
        }
        None if visitor::bearer_token(&parts.headers).is_some() => Err(unknown_token()),
        None => Err(ApiError::new(
            StatusCode::UNAUTHORIZED,
            "This needs a token. Create one in Settings, and send it as `Authorization: Bearer TOKEN`.",
        )),
    }
}

pub fn unknown_token() -> ApiError {
    let message = "This token is unknown or was revoked. Check it, or create another in Settings.";
    ApiError::new(StatusCode::UNAUTHORIZED, message)
}

/// Lets a reader look at a page and an admin change things, and sends a stranger to log in.
pub async fn guard_page(State(app): State<App>, request: Request, next: Next) -> Response {
    let (parts, body) = request.into_parts();
    let needed = if parts.method.is_safe() { Scope::Read } else { Scope::Admin };
    match require(&parts, needed) {
        Ok(_) => next.run(Request::from_parts(parts, body)).await,
        Err(refusal) if visitor::bearer_token(&parts.headers).is_some() => refusal.into_response(),
        Err(_) if !app.access.has_password() => Redirect::to("/setup").into_response(),
        Err(_) => Redirect::to(&login_address(&parts)).into_response(),
    }
}

fn login_address(parts: &Parts) -> String {
    let wanted = parts.uri.path_and_query().map_or("/", |wanted| wanted.as_str());
    if wanted == "/" || !parts.method.is_safe() {
        return "/login".to_owned();
    }
    let next: String = form_urlencoded::byte_serialize(wanted.as_bytes()).collect();
    format!("/login?next={next}")
}
