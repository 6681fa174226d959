//! Which channels hear of what.

use crate::model::Priority;

#[derive(Debug, Clone)]
pub struct Route {
    pub channel: String,
    pub lowest: Priority,
    /// Its service takes only so many messages a day.
    pub is_rationed: bool,
}

impl Route {
    /// `listed` is the contract's own choice of channels, which is all of them when empty.
    pub fn takes(&self, listed: &[String], priority: Priority) -> bool {
        priority >= self.lowest && (listed.is_empty() || listed.contains(&self.channel))
    }
}
