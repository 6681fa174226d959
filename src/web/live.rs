//! Server-sent events: few at once, and ended when their reader may no longer look.

use std::convert::Infallible;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::error::attached;
use super::{ApiError, App, scopes};
use crate::access::{Access, Caller, Scope};
use crate::tasks::Tasks;

const STREAMS_AT_ONCE: usize = 32;
/// Keeps proxies from closing a quiet stream, and finds out when a phone has left.
const KEEP_ALIVE: Duration = Duration::from_secs(30);

static STREAMS: Semaphore = Semaphore::const_new(STREAMS_AT_ONCE);

/// A reader's place among the live streams.
pub struct LiveStream {
    caller: Caller,
    access: Access,
    tasks: Tasks,
    place: SemaphorePermit<'static>,
}

impl LiveStream {
    pub fn respond(self, events: impl Stream<Item = Event> + Send + 'static) -> Response {
        let Self { caller, access, tasks, place } = self;
        let ended = async move {
            let _place = place;
            tasks.stopping().run_until_cancelled(access.revoked(&caller)).await;
        };
        let events = events.take_until(ended).map(Ok::<_, Infallible>);
        let stream = Sse::new(events).keep_alive(KeepAlive::new().interval(KEEP_ALIVE));
        // Without this, nginx holds the events back.
        ([("x-accel-buffering", "no")], stream).into_response()
    }
}

impl FromRequestParts<App> for LiveStream {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, ApiError> {
        let caller = scopes::require(parts, Scope::Read)?;
        let place = STREAMS.try_acquire().map_err(|_| {
            ApiError::busy(format!(
                "{STREAMS_AT_ONCE} live pages are already open. Close some, then reload."
            ))
        })?;
        Ok(Self { caller, access: app.access.clone(), tasks: attached(parts).cloned()?, place })
    }
}
