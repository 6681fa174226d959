//! All that a retired appliance serves: where it has gone.

use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tokio::net::TcpListener;
use tokio::sync::watch;

use super::server::{self, Answer, Peer};
use super::{ApiError, assets, headers, pages};
use crate::switchover::Retirement;
use crate::tasks::Tasks;

struct MovedNotice(watch::Receiver<String>);

/// Refuses every request with the reason, and meanwhile sees the move through.
pub fn serve_retired(listener: TcpListener, retirement: Retirement, tasks: &Tasks) {
    let (news, latest) = watch::channel(retirement.explanation());
    tasks.spawn_until_stopped(
        "switchover",
        retirement.see_through(move |said| drop(news.send_replace(said))),
    );
    server::spawn(listener, MovedNotice(latest), tasks);
}

impl Answer for MovedNotice {
    async fn answer(&self, request: Request, _: &Peer) -> Response {
        if let Some(asset) = assets::answer(&request) {
            return asset;
        }
        let explanation = self.0.borrow().clone();
        if headers::wants_html(request.headers()) {
            return pages::retired_page(&explanation);
        }
        ApiError::new(StatusCode::GONE, explanation).into_response()
    }
}
