//! The names of the settings.

use crate::model::text;

const KEYS: [&str; 27] = [
    "data_dir",
    "listen",
    "allowed_hosts",
    "admin_token",
    "log_level",
    "time_zone",
    "location",
    "quiet_hours",
    "public_url",
    "heartbeat_url",
    "home_assistant_discovery",
    "readings_may_wait",
    "usb_folder",
    "retention.max_age",
    "retention.max_size",
    "mqtt.url",
    "mqtt.default_url",
    "mqtt.username",
    "mqtt.password",
    "mqtt.password_file",
    "mqtt.ca_file",
    "mqtt.prefix",
    "mqtt.client_id",
    "mqtt.device_username",
    "mqtt.device_password",
    "mqtt.device_password_file",
    "mqtt.builtin_listen",
];

pub fn is_known(key: &str) -> bool {
    KEYS.contains(&key)
}

pub fn is_secret(key: &str) -> bool {
    key.ends_with("password") || key.ends_with("token")
}

pub fn is_path(key: &str) -> bool {
    key.ends_with("_file") || key.ends_with("_dir")
}

/// `mqtt.url` is `SENTINEL_MQTT_URL`.
pub fn variable(key: &str) -> String {
    format!("SENTINEL_{}", key.replace('.', "_").to_uppercase())
}

/// The variable that `name` is likely a slip for.
pub fn variable_meant(name: &str) -> Option<String> {
    let key = name.strip_prefix("SENTINEL_")?;
    let known = KEYS.map(|key| key.replace('.', "_"));
    let likely = variable(text::closest(key, known.iter().map(String::as_str))?);
    (likely != name).then_some(likely)
}

/// What to do about an unknown key.
pub fn cure(unknown: &str) -> String {
    let last_part = |key: &'_ str| key.rsplit('.').next().unwrap_or_default().to_owned();
    let likely = text::closest(unknown, KEYS)
        .or_else(|| KEYS.into_iter().find(|key| last_part(key) == last_part(unknown)));
    match likely.map(|key| (key, key.split_once('.'))) {
        Some((_, Some((table, key)))) => format!("Did you mean `{key}` under [{table}]?"),
        Some((key, None)) if unknown.contains('.') => {
            format!("Did you mean `{key}`, above the first [table]?")
        }
        Some((key, None)) => format!("Did you mean `{key}`?"),
        None => format!("Remove it. The settings are {}, and [[sensors]].", KEYS.join(", ")),
    }
}
