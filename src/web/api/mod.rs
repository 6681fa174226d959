//! The JSON API, and the routes for machines that lie outside it.

mod backtest;
pub mod backup;
pub mod broker;
mod contracts;
mod devices;
pub mod events;
mod hook;
mod monitoring;
pub mod notifications;
mod openapi;
mod preferences;
pub mod sensors;
mod status;
mod suggestions;
mod switchover;
mod system;
mod tokens;
pub mod transfer;
mod verdicts;

use axum::{Extension, Router};
use utoipa_axum::router::OpenApiRouter;

use super::App;
use crate::switchover::Switchover;
pub use hook::has_token_in_path;

pub fn routes(switchover: Switchover) -> Router<App> {
    Router::from(described_routes()).layer(Extension(switchover))
}

/// The routes and their description come from one list, so that neither can fall behind.
fn described_routes() -> OpenApiRouter<App> {
    let versioned = [
        events::routes(),
        contracts::routes(),
        verdicts::routes(),
        backtest::routes(),
        sensors::routes(),
        devices::routes(),
        suggestions::routes(),
        notifications::routes(),
        tokens::routes(),
        preferences::routes(),
        broker::routes(),
        status::routes(),
        transfer::routes(),
        backup::routes(),
        switchover::routes(),
        system::routes(),
        openapi::routes(),
    ];
    let versioned = versioned.into_iter().fold(OpenApiRouter::default(), OpenApiRouter::merge);
    OpenApiRouter::default()
        .nest("/api/v1", versioned)
        .merge(hook::routes())
        .merge(monitoring::routes())
}
