//! What the command and the two appliances say to each other.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::secret::Digest;
use crate::backup::Reach;
use crate::model::Millis;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Tells an appliance to move.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = SwitchoverOrder)]
pub struct Order {
    /// The new appliance's address, as the old one reaches it.
    pub to: String,
    /// An admin token of the new appliance.
    pub token: String,
    /// How long it may take to reach the commit point; 30m when absent.
    pub timeout: Option<Millis>,
    /// Go ahead although the new appliance has data of its own.
    #[serde(default)]
    pub replace: bool,
}

/// One line of the answer to an order. The last is `done` or `error`.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = SwitchoverProgress)]
pub enum Progress {
    Step(String),
    /// Something for the owner to see to.
    Note(String),
    Done(String),
    Error(String),
}

/// What the new appliance needs to know to tell whether it can stand in for the old.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = SwitchoverOffer)]
pub struct Offer {
    /// The SHA-256 of the ticket.
    #[schema(value_type = String)]
    pub id: Digest,
    /// The old appliance's version of Sentinel.
    pub version: String,
    pub replace: bool,
    pub client_id: String,
    pub prefix: String,
    pub time_zone: String,
    /// The zone was chosen in the pages, and so moves with the data.
    pub time_zone_is_stored: bool,
    /// How many sensors the settings file has, which does not move.
    pub file_sensors: usize,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = SwitchoverAcceptance)]
pub struct Acceptance {
    /// How far the new appliance's copy reaches.
    pub reach: Reach,
    #[serde(default)]
    pub notes: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = SwitchoverCommitment)]
pub struct Commitment {
    /// Revealed by the old appliance once it has retired.
    pub ticket: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = SwitchoverTakeover)]
pub struct Takeover {
    /// It has restarted, and runs on the moved data.
    pub active: bool,
}
