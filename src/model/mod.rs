//! The words that every other module shares: events, contracts, verdicts and times.

mod contract;
mod duration;
mod event;
mod event_input;
mod history;
mod invalid;
mod json;
mod locality;
mod opposites;
mod preferences;
mod selector;
mod status;
mod store_error;
pub mod text;
mod time;
mod verdict;

pub use contract::{Contract, ContractId, ContractSpec, FieldType, Frequency, Priority};
pub use duration::Millis;
pub use event::{Event, EventId, Position, Violation};
pub use event_input::{EventInput, events_from_json};
pub use history::{EventQuery, History, Order, Scan, VerdictQuery, Visitor};
pub use invalid::Invalid;
pub use json::{fields_of, from_json, from_json_object, from_json_value};
pub use locality::{Locality, Location};
pub use opposites::{Side, adjective, device_of, stem_and_word};
pub use preferences::{Preferences, QuietHours};
pub use selector::{Comparison, Operator, Pattern, Selector};
pub use status::{AllClear, ContractState, InstanceId, Latest, Status};
pub use store_error::{StoreError, StoreResult};
pub use time::{ClockRange, Time, TimeZone, find_zone, with_zone};
pub use verdict::{Evidence, Trigger, Verdict, VerdictId, VerdictKind, title_of};

/// Bounds on what users and devices may send, each far above real use.
pub mod limits {
    pub const EVENT_TYPE_CHARS: usize = 255;
    pub const DESCRIPTION_BYTES: usize = 16 * 1024;
    pub const KEY_CHARS: usize = 255;
    pub const TAGS: usize = 32;
    pub const TAG_CHARS: usize = 100;
    pub const BATCH_EVENTS: usize = 10_000;
    /// The memory for the verdicts of one request or message, which a Pi with 512 MB has free.
    pub const BATCH_VERDICT_BYTES: usize = 375_000_000;
    pub const EVENT_TYPES: usize = 10_000;
    pub const CONTRACTS: usize = 20_000;
    /// Of one contract with `FOR EACH`.
    pub const DEVICES: usize = 1_000;
    pub const NAME_CHARS: usize = 200;
    pub const MESSAGE_CHARS: usize = 2_000;
    /// How many of the latest keys are checked for a repeat.
    pub const REMEMBERED_KEYS: usize = 100_000;
}
