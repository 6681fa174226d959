//! The HTTP server: the API, the pages, and the guards in front of both.

mod api;
mod app;
mod assets;
pub mod backtest;
mod body;
mod error;
mod extract;
mod gate;
mod headers;
pub mod history;
mod live;
mod origin;
mod pages;
mod paging;
mod retired;
mod scopes;
mod server;
pub mod status;
mod visitor;

use axum::extract::DefaultBodyLimit;
use axum::middleware::from_fn;
use tokio::net::TcpListener;

use crate::switchover::Switchover;
use crate::tasks::Tasks;
pub use app::App;
pub use body::Upload;
pub use error::ApiError;
pub use extract::{Json, Path, Query, created};
pub use live::LiveStream;
pub use paging::{Page, Paging};
pub use retired::serve_retired;
pub use scopes::{Admin, Ingester, Reader};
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
        .merge(pages::routes().layer(from_fn(scopes::guard_page)))
        .merge(pages::open_routes())
        .fallback(error::no_such_route)
        // The gate counts bodies itself.
        .layer(DefaultBodyLimit::disable())
        .with_state(app.clone());
    let gate = gate::Gate::new(app, router, tasks.stopping());
    server::spawn(listener, gate, tasks);
}
