//! Refusals, which all have one shape.

use std::fmt::Display;

use axum::extract::OriginalUri;
use axum::http::header::{ALLOW, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::access::AccessError;
use crate::model::{Invalid, text};
use crate::pipeline::Refusal;
use crate::store::StoreError;

/// The API answers with its `reason` as JSON; a browser on any other path gets a page.
#[derive(Debug, Clone)]
pub struct ApiError {
    pub status: StatusCode,
    pub reason: Invalid,
    retry_after_seconds: Option<u32>,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, ..Invalid::new(message).into() }
    }

    pub fn not_found(kind: &str, id: impl Display) -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            format!("There is no {kind} {id}. It may have been deleted."),
        )
    }

    /// A fault of Sentinel's own, which is also logged.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!("A request failed: {cause}");
        let cause = cause.to_string();
        let message =
            format!("Sentinel failed: {}. Its log may say more.", cause.trim_end_matches('.'));
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, message)
    }

    /// A limit has been reached that will soon pass.
    pub fn busy(message: impl Into<String>) -> Self {
        Self { retry_after_seconds: Some(2), ..Self::new(StatusCode::SERVICE_UNAVAILABLE, message) }
    }

    /// Gives the framework's own refusals, which are plain text or empty, the shape of the rest.
    pub(super) async fn reshape(response: Response) -> Response {
        let status = response.status();
        let plain = |kind: &HeaderValue| kind.as_bytes().starts_with(b"text/plain");
        if status.as_u16() < 400 || !response.headers().get(CONTENT_TYPE).is_none_or(plain) {
            return response;
        }
        let (parts, body) = response.into_parts();
        let allowed = parts.headers.get(ALLOW);
        let message = match allowed.and_then(|methods| methods.to_str().ok()) {
            Some(methods) => {
                format!(
                    "This address does not take that method. Use one of {}.",
                    methods.replace(',', ", ")
                )
            }
            None => {
                let said = axum::body::to_bytes(body, 16 * 1024).await.unwrap_or_default();
                let said = String::from_utf8_lossy(&said);
                let said = if said.is_empty() {
                    status.canonical_reason().unwrap_or_default()
                } else {
                    &said
                };
                format!(
                    "{}. Check the request and send it again.",
                    text::shorten(said.trim_end_matches('.'), 400)
                )
            }
        };
        let mut response = Self::new(status, message).into_response();
        response.headers_mut().extend(allowed.map(|methods| (ALLOW, methods.clone())));
        response
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut response = (self.status, axum::Json(&self.reason)).into_response();
        if self.status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        if let Some(seconds) = self.retry_after_seconds {
            response.headers_mut().insert(RETRY_AFTER, seconds.into());
        }
        response.extensions_mut().insert(self);
        response
    }
}

impl From<Invalid> for ApiError {
    fn from(reason: Invalid) -> Self {
        Self { status: StatusCode::BAD_REQUEST, reason, retry_after_seconds: None }
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(reason) => reason.into(),
            Refusal::NotFound | Refusal::NoSuchDevice => {
                Self::new(StatusCode::NOT_FOUND, refusal.to_string())
            }
            Refusal::DiskFull(message) => Self::new(StatusCode::INSUFFICIENT_STORAGE, message),
            Refusal::Unavailable(message) => Self::busy(message),
        }
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        Self::internal(error)
    }
}

impl From<AccessError> for ApiError {
    fn from(error: AccessError) -> Self {
        let message = error.to_string();
        match error {
            AccessError::Invalid(reason) => reason.into(),
            AccessError::WrongPassword { field } => {
                Self { status: StatusCode::UNAUTHORIZED, ..Invalid::field(field, message).into() }
            }
            AccessError::SlowDown(wait) => Self {
                retry_after_seconds: wait.as_secs().try_into().ok(),
                ..Self::new(StatusCode::TOO_MANY_REQUESTS, message)
            },
            AccessError::SetupClosed(_) => Self::new(StatusCode::FORBIDDEN, message),
            AccessError::NoSuchToken(_) => Self::new(StatusCode::NOT_FOUND, message),
            AccessError::Refused(refusal) => refusal.into(),
            AccessError::Store(_) | AccessError::Failed(_) => Self::internal(message),
        }
    }
}

/// Something that the dispatcher attaches to every request.
pub fn attached<T: Send + Sync + 'static>(parts: &Parts) -> Result<&T, ApiError> {
    parts.extensions.get().ok_or_else(|| ApiError::internal("a request was not dispatched"))
}

/// It does not repeat the path, which may be a hook's and hold a token.
pub async fn no_such_route(OriginalUri(uri): OriginalUri) -> ApiError {
    let cure = match uri.path().split('/').nth(1) {
        Some("api") => "The routes are listed at /api/v1/openapi.json.",
        Some("hook") => "A hook's is /hook/TOKEN/EVENT_TYPE.",
        _ => "Check it, or start from the dashboard.",
    };
    ApiError::new(StatusCode::NOT_FOUND, format!("There is nothing at this address. {cure}"))
}
