//! All that the set-up hotspot serves: the page for choosing a network.

use axum::extract::Request;
use axum::http::Method;
use axum::response::{IntoResponse, Redirect, Response};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use super::assets;
use super::pages::HotspotPage;
use super::server::{self, Answer, Peer};
use crate::tasks::Tasks;

const LARGEST_FORM: usize = 4096;

struct Hotspot {
    page: HotspotPage,
    address: String,
    chosen: mpsc::Sender<String>,
}

/// Serves until `tasks` stops, and passes on the lines of each login that is sent.
pub fn serve_hotspot(
    listener: TcpListener,
    page: HotspotPage,
    tasks: &Tasks,
) -> std::io::Result<mpsc::Receiver<String>> {
    let (chosen, logins) = mpsc::channel(1);
    let address = format!("http://{}/", listener.local_addr()?);
    server::spawn(listener, Hotspot { page, address, chosen }, tasks);
    Ok(logins)
}

impl Answer for Hotspot {
    async fn answer(&self, request: Request, _: &Peer) -> Response {
        if let Some(asset) = assets::answer(&request) {
            return asset;
        }
        // A phone asks for a page of its maker's, and on being sent elsewhere offers to open that.
        if request.uri().path() != "/" {
            return Redirect::to(&self.address).into_response();
        }
        if request.method() != Method::POST {
            return self.page.show();
        }
        let body = axum::body::to_bytes(request.into_body(), LARGEST_FORM).await;
        let (answer, login) = self.page.submit(&body.unwrap_or_default());
        login.into_iter().for_each(|lines| drop(self.chosen.try_send(lines)));
        answer
    }
}
