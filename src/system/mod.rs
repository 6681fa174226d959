//! The Pi around Sentinel, on the SD image: updates, Wi-Fi, restarts and the hardware's health.
//!
//! What needs root is done by `image/root/usr/lib/sentinel/serve`, behind a socket.

mod card;
mod error;
mod health;
mod manager;
mod news;
mod readings;
mod service;
mod under_voltage;
mod update;
mod wifi;

pub use card::Card;
pub use error::SystemError;
pub use health::Health;
pub use manager::{Activity, System};
pub use readings::Readings;
pub use service::is_image;
pub use under_voltage::EVENT_TYPE as UNDER_VOLTAGE;
pub use update::LARGEST_BUNDLE;
pub use wifi::{Network, WifiLogin, countries};

use self::service::Service;
use crate::mqtt::Mqtt;
use crate::pipeline::Pipeline;
use crate::settings::Settings;
use crate::tasks::Tasks;

pub fn start(settings: &Settings, pipeline: Pipeline, mqtt: Mqtt, tasks: Tasks) -> System {
    if let Ok(service) = Service::find() {
        tasks.spawn_until_stopped("update news", news::announce(service, pipeline.clone()));
        tasks.spawn_until_stopped("under-voltage", under_voltage::watch(pipeline.clone()));
    }
    System::new(settings.data_dir.clone(), pipeline, mqtt, tasks)
}
