//! The HTTP server: the API, the pages, and the guards in front of both.

mod api;
mod app;
mod assets;
pub mod backtest;
mod body;
mod dispatch;
mod error;
mod extract;
mod headers;
pub mod history;
mod hotspot;
mod live;
mod notes;
mod origin;
mod pages;
mod paging;
mod retired;
mod scopes;
mod server;
pub mod status;
mod suggestions;
mod visitor;

use axum::extract::DefaultBodyLimit;
use axum::middleware::from_fn_with_state;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;

use crate::switchover::Switchover;
use crate::tasks::Tasks;
pub use app::App;
pub use body::Upload;
pub use error::ApiError;
pub use extract::{Json, JsonObject, Path, Query, created};
pub use hotspot::serve_hotspot;
pub use live::LiveStream;
pub use pages::HotspotPage;
pub use paging::{Page, Paging};
pub use retired::serve_retired;
pub use scopes::{Admin, Ingester, Reader};
pub use suggestions::Suggestions;
pub use visitor::Visitor;

/// Serves until `tasks` stops, and then lets the requests under way finish.
pub fn serve(listener: TcpListener, app: App, tasks: &Tasks) {
    let switchover = Switchover::new(
        app.settings.clone(),
        app.pipeline.clone(),
        app.mqtt.clone(),
        tasks.clone(),
    );
    let router = api::routes(switchover)
        .merge(pages::routes().layer(from_fn_with_state(app.clone(), scopes::guard_page)))
        .merge(pages::open_routes())
        .fallback(error::no_such_route)
        // The dispatcher counts bodies itself.
        .layer(DefaultBodyLimit::disable())
        .with_state(app.clone());
    let router = TowerToHyperService::new(router);
    server::spawn(listener, dispatch::Dispatcher { app, tasks: tasks.clone(), router }, tasks);
}
