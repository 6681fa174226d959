//! The web UI. Each page has a handler here and a template in `templates/`.

mod answer;
mod away;
mod broker;
mod charts;
mod confirm;
mod contracts;
mod dashboard;
mod devices;
mod editor;
mod events;
mod habits;
mod kit;
mod live;
mod login;
mod notifications;
mod sensors;
mod settings;
mod suggestions;
mod verdict;
mod violations;
mod wifi;

use axum::Router;
use axum::routing::{get, post};

pub use self::kit::{error_page, retired_page};
use self::notifications::channel;
use self::settings::system;
pub use self::wifi::HotspotPage;
use super::{App, assets};

/// The pages behind the login.
pub fn routes() -> Router<App> {
    Router::new()
        .route("/", get(dashboard::show))
        .route("/live", get(live::stream))
        .route("/contracts", get(contracts::list::show).post(editor::create))
        .route("/contracts/new", get(editor::new).post(editor::create))
        .route("/contracts/suggestions", get(suggestions::show).post(suggestions::answer))
        .route("/contracts/{id}", get(contracts::detail::show))
        .route("/contracts/{id}/edit", get(editor::edit).post(editor::update))
        .route("/contracts/{id}/enabled", post(contracts::pausing::one))
        .route("/contracts/enabled", post(contracts::pausing::many))
        .route("/contracts/{id}/forget", post(contracts::detail::forget_device))
        .route("/contracts/{id}/delete", get(contracts::confirm_delete).post(contracts::delete))
        .route("/contracts/{id}/acknowledge", post(violations::acknowledge))
        .route("/contracts/{id}/snooze", post(violations::snooze))
        .route("/verdicts/{id}", get(verdict::show))
        .route("/violations", get(violations::list))
        .route("/violations/acknowledge", post(violations::acknowledge_all))
        .route("/events", get(events::list).post(events::log))
        .route("/events/{id}/delete", post(events::take_back))
        .route("/events/unreadable", get(events::unreadable))
        .route("/broker", get(broker::show).post(broker::submit))
        .route("/devices", get(devices::show).post(devices::change))
        .route("/sensors", get(sensors::list))
        .route("/sensors/new", get(sensors::editor::new).post(sensors::editor::create))
        .route("/sensors/listen", post(sensors::editor::keep_listening))
        .route("/sensors/{id}/edit", get(sensors::editor::edit).post(sensors::editor::update))
        .route("/sensors/{id}/delete", get(sensors::confirm_delete).post(sensors::delete))
        .route("/notifications", get(notifications::list))
        .route("/notifications/new", get(channel::new).post(channel::create))
        .route("/notifications/{id}/edit", get(channel::edit).post(channel::update))
        .route("/notifications/{id}/test", post(notifications::test))
        .route("/notifications/{id}/retry", post(notifications::retry))
        .route(
            "/notifications/{id}/discard",
            get(notifications::confirm_discard).post(notifications::discard),
        )
        .route(
            "/notifications/{id}/delete",
            get(notifications::confirm_delete).post(notifications::delete),
        )
        .route("/settings", get(settings::show).post(settings::save_preferences))
        .route("/settings/password", get(settings::show).post(settings::change_password))
        .route("/settings/tokens", get(settings::show).post(settings::create_token))
        .route("/settings/tokens/{id}/delete", get(settings::confirm_revoke).post(settings::revoke))
        .route("/settings/data", get(settings::data::show))
        .route("/settings/copies", get(settings::data::show).post(settings::data::save_copies))
        .route("/settings/import", post(settings::data::import))
        .route("/settings/restore", post(settings::data::restore))
        .route("/settings/system", get(system::show).post(system::update))
        .route("/settings/system/go-back", post(system::go_back))
        .route("/settings/system/restart", post(system::restart))
        .route("/settings/system/shut-down", get(system::confirm_shut_down).post(system::shut_down))
        .route("/settings/system/wifi", get(wifi::show).post(wifi::join))
        .route("/logout", post(login::log_out))
}

/// What anyone may fetch.
pub fn open_routes() -> Router<App> {
    Router::new()
        .route("/login", get(login::show_login).post(login::log_in))
        .route("/setup", get(login::show_setup).post(login::set_up))
        .route("/answer/{token}", get(answer::ask).post(answer::act))
        .route("/assets/{version}/{name}", get(assets::serve))
        .route("/favicon.ico", get(assets::favicon))
}
