//! Extractors that let a request through only with enough scope.

use axum::extract::{FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};

use super::{ApiError, gate, visitor};
use crate::access::{Caller, Scope};

/// Has an `ingest` token, or is an admin.
pub struct Ingester(pub Caller);
/// Has a `read` token, or is an admin.
pub struct Reader(());
/// Has an `admin` token or a session.
pub struct Admin(());

impl<S: Send + Sync> FromRequestParts<S> for Ingester {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        require(parts, Scope::Ingest).map(Self)
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Reader {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        require(parts, Scope::Read).map(|_| Self(()))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Admin {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        require(parts, Scope::Admin).map(|_| Self(()))
    }
}

pub fn require(parts: &Parts, needed: Scope) -> Result<Caller, ApiError> {
    match &gate::admission(parts)?.visitor.caller {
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
pub async fn guard_page(request: Request, next: Next) -> Response {
    let (parts, body) = request.into_parts();
    let needed = if parts.method.is_safe() { Scope::Read } else { Scope::Admin };
    match require(&parts, needed) {
        Ok(_) => next.run(Request::from_parts(parts, body)).await,
        Err(refusal) if visitor::bearer_token(&parts.headers).is_some() => refusal.into_response(),
        Err(refusal) => to_the_door(&parts, refusal).into_response(),
    }
}

fn to_the_door(parts: &Parts, refusal: ApiError) -> Result<Response, ApiError> {
    let door =
        if gate::admission(parts)?.shared.app.access.has_password() { "/login" } else { "/setup" };
    if parts.headers.contains_key("hx-request") {
        // A plain redirect would put the login page inside a fragment.
        return Ok(([("hx-redirect", door)], refusal).into_response());
    }
    let wanted = parts.uri.path_and_query().map_or("/", |wanted| wanted.as_str());
    if door == "/setup" || wanted == "/" || !parts.method.is_safe() {
        return Ok(Redirect::to(door).into_response());
    }
    let next: String = form_urlencoded::byte_serialize(wanted.as_bytes()).collect();
    Ok(Redirect::to(&format!("{door}?next={next}")).into_response())
}
