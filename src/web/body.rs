//! Bounds on the size of requests' bodies, the time they take and the memory they hold together.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, HttpBody};
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use super::error::attached;
use super::{ApiError, scopes};
use crate::access::Scope;

const KIB: u64 = 1024;
/// All that a stranger may send. A body this small never waits for memory.
const SMALL_BODY: u64 = 20 * KIB;
const LARGEST_BODY: u64 = 4 * KIB * KIB;
/// A body has this long, and another second for each [`SLOWEST_RATE`] bytes that arrive.
const GRACE: Duration = Duration::from_secs(10);
const SLOWEST_RATE: f64 = 8.0 * 1024.0;
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
const LONGEST_WAIT_FOR_MEMORY: Duration = Duration::from_secs(10);
const UPLOADS_AT_ONCE: usize = 2;

/// The bytes that the bodies being handled may hold together.
static MEMORY: Semaphore = Semaphore::const_new((LARGEST_BODY + KIB * KIB) as usize);
static UPLOADS: Semaphore = Semaphore::const_new(UPLOADS_AT_ONCE);

/// One body's allowance. Its memory is counted until the request has been answered.
pub struct BodyMeter(Mutex<Allowance>);

struct Allowance {
    most: u64,
    streamed: bool,
    memory: Option<SemaphorePermit<'static>>,
    refusal: Option<ApiError>,
}

impl BodyMeter {
    pub fn wrap(body: Body, from_known_caller: bool) -> (Arc<Self>, Body) {
        let most = if from_known_caller { LARGEST_BODY } else { SMALL_BODY };
        let meter = Arc::new(Self(Mutex::new(Allowance {
            most,
            streamed: false,
            memory: None,
            refusal: None,
        })));
        if body.is_end_stream() {
            return (meter, body);
        }
        let reading = Reading {
            declared: body.size_hint().exact().unwrap_or(0),
            chunks: body.into_data_stream(),
            meter: meter.clone(),
            received: 0,
            time_left: GRACE,
        };
        let chunks = stream::try_unfold(reading, |mut reading| async move {
            match reading.next_chunk().await {
                Ok(chunk) => Ok(chunk.map(|chunk| (chunk, reading))),
                Err(refusal) => {
                    let error = io::Error::other(refusal.reason.clone());
                    reading.meter.0.lock().refusal = Some(refusal);
                    Err(error)
                }
            }
        });
        (meter, Body::from_stream(chunks.fuse()))
    }

    /// Why the body was cut short, if it was.
    pub fn refusal(&self) -> Option<ApiError> {
        self.0.lock().refusal.take()
    }
}

struct Reading {
    chunks: BodyDataStream,
    meter: Arc<BodyMeter>,
    /// The Content-Length, or 0 when there is none.
    declared: u64,
    received: u64,
    /// How much longer the sender may keep us waiting. Time that the handler takes is not counted.
    time_left: Duration,
}

impl Reading {
    async fn next_chunk(&mut self) -> Result<Option<Bytes>, ApiError> {
        self.make_room().await?;
        let asked = Instant::now();
        let chunk = timeout_at(asked + self.time_left, self.chunks.next()).await.map_err(|_| {
            let message =
                "The request's body arrived too slowly. Check the connection and send it again.";
            ApiError::new(StatusCode::REQUEST_TIMEOUT, message)
        })?;
        let chunk = chunk.transpose().map_err(|_| {
            ApiError::new(StatusCode::BAD_REQUEST, "The request's body broke off. Send it again.")
        })?;
        let size = chunk.as_ref().map_or(0, Bytes::len);
        let earned = Duration::from_secs_f64(size as f64 / SLOWEST_RATE);
        self.time_left =
            (self.time_left.saturating_sub(asked.elapsed()) + earned).min(LONGEST_SILENCE);
        self.received += size as u64;
        self.make_room().await?;
        Ok(chunk)
    }

    /// Takes all the memory that the body may need at once, so that two cannot wait for each other.
    async fn make_room(&mut self) -> Result<(), ApiError> {
        let size = self.declared.max(self.received);
        {
            let allowance = self.meter.0.lock();
            if size > allowance.most {
                return Err(too_large(allowance.most));
            }
            if size <= SMALL_BODY || allowance.streamed || allowance.memory.is_some() {
                return Ok(());
            }
        }
        let needed = if self.declared > 0 { self.declared } else { LARGEST_BODY };
        let Ok(Ok(memory)) =
            timeout(LONGEST_WAIT_FOR_MEMORY, MEMORY.acquire_many(needed as u32)).await
        else {
            return Err(ApiError::busy(
                "Other large requests are using the memory for this one. Send it again shortly.",
            ));
        };
        self.meter.0.lock().memory = Some(memory);
        Ok(())
    }
}

pub fn too_large(most: u64) -> ApiError {
    let most = if most < KIB * KIB {
        format!("{} KiB", most / KIB)
    } else {
        format!("{} MiB", most / KIB / KIB)
    };
    let message = format!("This request's body is over its limit of {most}. Send less at a time.");
    ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, message)
}

/// An admin's turn to send a large body, which the handler streams and never holds whole.
pub struct Upload {
    meter: Arc<BodyMeter>,
    _turn: SemaphorePermit<'static>,
}

impl Upload {
    /// Raises the limit. Call it before reading the body.
    pub fn allow(&self, bytes: u64) {
        let mut allowance = self.meter.0.lock();
        (allowance.most, allowance.streamed) = (bytes, true);
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Upload {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        scopes::require(parts, Scope::Admin)?;
        let turn = UPLOADS.try_acquire().map_err(|_| {
            ApiError::busy(format!(
                "{UPLOADS_AT_ONCE} uploads are already under way. Try again when one has ended."
            ))
        })?;
        Ok(Self { meter: attached::<Arc<BodyMeter>>(parts)?.clone(), _turn: turn })
    }
}
