//! Sensors.

use utoipa_axum::router::OpenApiRouter;

use crate::web::App;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
}
