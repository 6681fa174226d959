//! Settings from flags, then `SENTINEL_*` variables, then one TOML file.

mod keys;
mod sources;
#[cfg(test)]
mod tests;
mod values;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

pub use sources::{Flags, Sources};

use crate::model::{Invalid, Location, Millis, Preferences, QuietHours, find_zone};

#[derive(Clone)]
pub struct Settings {
    /// The settings file that was read, if any.
    pub file: Option<PathBuf>,
    pub data_dir: PathBuf,
    pub listen: SocketAddr,
    /// Host names besides the local ones by which the web UI may be reached.
    pub allowed_hosts: Vec<String>,
    pub admin_token: Option<String>,
    pub log_level: tracing::Level,
    pub demo: bool,
    pub preferences: Preferences,
    pub retention: RetentionSettings,
    /// A routine reading may wait up to a minute for its commit.
    pub readings_may_wait: bool,
    /// Where a stick for copies of the backups is mounted.
    pub usb_folder: PathBuf,
    pub mqtt: MqttSettings,
    /// The `[[sensors]]` tables, which the sensors module checks.
    pub sensors: Vec<serde_json::Value>,
}

#[derive(Clone)]
pub struct MqttSettings {
    pub url: Option<String>,
    /// The `url` is no mere `default_url`, so no other broker can be chosen in Settings.
    pub is_fixed: bool,
    pub username: Option<String>,
    pub password: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub prefix: String,
    /// When absent, one is made up and kept with the data.
    pub client_id: Option<String>,
    /// The login that devices use: Settings shows it, and the built-in broker asks for it.
    pub device_username: Option<String>,
    pub device_password: Option<String>,
    /// Where to look for a broker, and else to start one, when there is no `url`.
    pub builtin_listen: SocketAddr,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RetentionSettings {
    pub max_age: Option<Millis>,
    pub max_bytes: Option<u64>,
}

impl Default for RetentionSettings {
    /// Two years, within a size that suits the smallest card.
    fn default() -> Self {
        Self { max_age: Some(Millis::DAY.times(730)), max_bytes: Some(2_000_000_000) }
    }
}

impl Settings {
    pub fn load(sources: &Sources) -> Result<Self, Invalid> {
        let retention = RetentionSettings::default();
        Ok(Self {
            file: sources.file_path(),
            data_dir: sources.data_dir(),
            listen: sources
                .get("listen", values::address)?
                .unwrap_or((Ipv4Addr::UNSPECIFIED, 5000).into()),
            allowed_hosts: sources.get("allowed_hosts", values::hosts)?.unwrap_or_default(),
            admin_token: sources.get("admin_token", values::plain)?,
            log_level: sources.get("log_level", values::log_level)?.unwrap_or(tracing::Level::INFO),
            demo: false,
            preferences: Preferences {
                time_zone: sources
                    .get("time_zone", |name| find_zone(name).map(|_| name.trim().to_owned()))?,
                location: sources.get("location", str::parse::<Location>)?,
                quiet_hours: sources
                    .get("quiet_hours", |hours| QuietHours::try_from(hours.to_owned()))?,
                public_url: sources.get("public_url", values::plain)?,
                heartbeat_url: sources.get("heartbeat_url", values::plain)?,
                home_assistant_discovery: sources
                    .get("home_assistant_discovery", values::switch)?,
            }
            .tidied()?,
            retention: RetentionSettings {
                max_age: sources
                    .get("retention.max_age", values::age)?
                    .unwrap_or(retention.max_age),
                max_bytes: sources
                    .get("retention.max_size", values::size)?
                    .unwrap_or(retention.max_bytes),
            },
            readings_may_wait: sources.get("readings_may_wait", values::switch)?.unwrap_or(true),
            usb_folder: sources
                .get("usb_folder", values::plain)?
                .unwrap_or("/media/sentinel".into())
                .into(),
            mqtt: MqttSettings::load(sources)?,
            sensors: sources.sensors(),
        })
    }
}

impl MqttSettings {
    fn load(sources: &Sources) -> Result<Self, Invalid> {
        let prefix = sources
            .get("mqtt.prefix", values::topic_prefix)?
            .unwrap_or_else(|| "sentinel".to_owned());
        let url = sources.get("mqtt.url", values::plain)?;
        Ok(Self {
            is_fixed: url.is_some(),
            url: url.or(sources.get("mqtt.default_url", values::plain)?),
            username: sources.get("mqtt.username", values::plain)?,
            password: sources.secret("mqtt.password")?,
            ca_file: sources.path("mqtt.ca_file"),
            client_id: sources.get("mqtt.client_id", values::client_id)?,
            prefix,
            device_username: sources.get("mqtt.device_username", values::plain)?,
            device_password: sources.secret("mqtt.device_password")?,
            builtin_listen: sources
                .get("mqtt.builtin_listen", values::address)?
                .unwrap_or((Ipv4Addr::LOCALHOST, 1883).into()),
        })
    }
}

#[cfg(test)]
impl Settings {
    /// What this settings file gives, with no flags or variables.
    pub fn from_toml(toml: &str) -> Result<Self, Invalid> {
        Self::load(&Sources::of_text(toml, &[])?)
    }
}
