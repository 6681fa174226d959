//! One connection, from its first byte to its last.

use std::convert::Infallible;
use std::io::{self, IoSlice, Read, Write};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::StatusCode;
use hyper::body::{Frame, Incoming, SizeHint};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

use super::Answer;
use super::peer::{HEADER_TIME, Peer, Stage};
use crate::web::{ApiError, headers};

/// Bounds a request's headers, and with them what a connection holds in memory.
const BUFFER_BYTES: usize = 32 * 1024;
/// Closing with input unread resets the connection, and the client would lose its answer.
const LINGER: Duration = Duration::from_secs(2);

pub async fn serve(
    mut stream: TcpStream,
    peer: Arc<Peer>,
    handler: Arc<impl Answer>,
    stopping: CancellationToken,
) {
    let _closes = ClosesOnDrop(&peer);
    let whole_life = async {
        serve_requests(&mut stream, &peer, &*handler, &stopping).await;
        let _ = stream.shutdown().await;
        stopping
            .run_until_cancelled(tokio::time::timeout(LINGER, discard_input(&mut stream)))
            .await;
    };
    tokio::select! {
        biased;
        () = peer.closed() => {}
        () = whole_life => {}
    }
}

async fn serve_requests(
    stream: &mut TcpStream,
    peer: &Arc<Peer>,
    handler: &impl Answer,
    stopping: &CancellationToken,
) {
    let service = hyper::service::service_fn(|request: hyper::Request<Incoming>| {
        let request = request.map(Body::new);
        peer.begin_answer(handler.outlives_client(&request));
        async move {
            let mut response = handler.answer(request, peer).await;
            headers::protect(response.headers_mut());
            Ok::<_, Infallible>(response.map(|body| Outgoing { body, peer: peer.clone() }))
        }
    });
    let mut heard = false;
    let overdue = {
        let socket = TokioIo::new(Watched { stream, peer, heard: &mut heard });
        let mut settings = http1::Builder::new();
        settings.header_read_timeout(None).max_buf_size(BUFFER_BYTES);
        let mut connection = pin!(settings.serve_connection(socket, service));
        let mut finishing = false;
        loop {
            tokio::select! {
                biased;
                _ = connection.as_mut() => break false,
                () = peer.overdue() => break true,
                () = stopping.cancelled(), if !finishing => {
                    if peer.stage() == Stage::Headers {
                        break false;
                    }
                    connection.as_mut().graceful_shutdown();
                    finishing = true;
                }
            }
        }
    };
    // Browsers open spare connections and say nothing on them, which deserves no complaint.
    if overdue && heard && peer.stage() == Stage::Headers {
        let seconds = HEADER_TIME.as_secs();
        let message = format!(
            "The request's headers took over {seconds} s. Check the connection and send it again."
        );
        let _ =
            stream.try_write(&raw_response(&ApiError::new(StatusCode::REQUEST_TIMEOUT, message)));
    }
    peer.enter(Stage::Idle);
}

async fn discard_input(stream: &mut TcpStream) {
    let mut scrap = vec![0; 4096];
    while stream.read(&mut scrap).await.is_ok_and(|size| size > 0) {}
}

/// Answers without waiting for anything, so that a refusal costs no task and no memory.
pub fn refuse(stream: TcpStream, refusal: &ApiError) {
    if let Ok(mut stream) = stream.into_std() {
        let _ = stream.write(&raw_response(refusal));
        let _ = stream.shutdown(std::net::Shutdown::Write);
        let _ = stream.read(&mut [0; 4096]);
    }
}

fn raw_response(refusal: &ApiError) -> Vec<u8> {
    let json = serde_json::to_string(&refusal.reason).unwrap_or_default();
    let (status, length) = (refusal.status, json.len());
    format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {length}\r\nconnection: close\r\n\r\n{json}"
    )
    .into_bytes()
}

struct ClosesOnDrop<'a>(&'a Peer);

impl Drop for ClosesOnDrop<'_> {
    fn drop(&mut self) {
        self.0.close();
    }
}

/// An answer's body, whose end leaves the connection idle.
struct Outgoing {
    body: Body,
    peer: Arc<Peer>,
}

impl HttpBody for Outgoing {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        self.peer.enter(Stage::Idle);
    }
}

/// A socket that tells its [`Peer`] when bytes arrive and when writing stalls.
struct Watched<'a> {
    stream: &'a mut TcpStream,
    peer: &'a Peer,
    heard: &'a mut bool,
}

impl AsyncRead for Watched<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let polled = Pin::new(&mut *self.stream).poll_read(context, buffer);
        if buffer.filled().len() > before {
            *self.heard = true;
            self.peer.note_bytes();
        } else if polled.is_ready() && self.peer.defers_hang_up(context.waker()) {
            return Poll::Pending;
        }
        polled
    }
}

impl AsyncWrite for Watched<'_> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let polled = Pin::new(&mut *self.stream).poll_write_vectored(context, slices);
        self.peer.note_write(polled.is_pending());
        polled
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_shutdown(context)
    }
}
