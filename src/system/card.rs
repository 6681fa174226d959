//! What is on the card, and which network it is on.

use serde::Serialize;
use utoipa::ToSchema;

use super::service::Fields;

#[derive(Debug, Serialize, ToSchema)]
pub struct Card {
    /// The release that is running, with the time of its build.
    pub version: String,
    /// `a` or `b`.
    pub slot: String,
    /// Whether this release has yet to pass its health check.
    pub on_trial: bool,
    /// The release in the other slot, if it has run well.
    pub other_version: Option<String>,
    /// Why there is no going back to it.
    pub cannot_go_back: Option<String>,
    /// How the latest update or return ended.
    pub outcome: Option<String>,
    pub outcome_is_good: bool,
    pub host_name: String,
    pub has_wifi: bool,
    pub wifi_name: Option<String>,
    pub wifi_country: Option<String>,
    /// Each IPv4 address, as `INTERFACE ADDRESS`.
    pub addresses: Vec<String>,
}

impl From<Fields> for Card {
    fn from(fields: Fields) -> Self {
        Self {
            version: fields.get("version").unwrap_or_default(),
            slot: fields.get("slot").unwrap_or_default(),
            on_trial: fields.get("on_trial").is_some(),
            other_version: fields.get("other_version"),
            cannot_go_back: fields.get("cannot_go_back"),
            outcome: fields.get("outcome"),
            outcome_is_good: fields.get("outcome_is_good").is_some(),
            host_name: fields.get("host_name").unwrap_or_default(),
            has_wifi: fields.get("has_wifi").is_some(),
            wifi_name: fields.get("wifi_name"),
            wifi_country: fields.get("wifi_country"),
            addresses: fields.all("address").map(str::to_owned).collect(),
        }
    }
}
