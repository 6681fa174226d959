//! What Sentinel stores about its session with the broker.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::pipeline::Pipeline;
use crate::store::{RecordWrite, Store, StoreError, Table};

pub const TABLE: Table = Table("mqtt");
const KEY: &str = "session";

/// It travels with the data, so a new Pi never takes an old one's session unless it replaces it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Session {
    pub client_id: String,
    prefix: String,
    /// The filters that the broker may hold, so that those of an earlier run can be removed.
    pub filters: BTreeSet<String>,
}

impl Session {
    pub fn load(
        store: &Store,
        client_id: Option<String>,
        prefix: &str,
    ) -> Result<Self, StoreError> {
        Ok(store.record::<Self>(TABLE, KEY)?.unwrap_or_default().settled(client_id, prefix))
    }

    /// A copy of the data under another prefix is another appliance, and gets an id of its own.
    fn settled(self, client_id: Option<String>, prefix: &str) -> Self {
        let client_id = client_id.unwrap_or_else(|| match self.prefix == prefix {
            true => self.client_id.clone(),
            // Every broker accepts 23 characters.
            false => format!("sentinel-{:08x}", fastrand::u32(..)),
        });
        let filters = if client_id == self.client_id { self.filters } else { BTreeSet::new() };
        Self { client_id, prefix: prefix.to_owned(), filters }
    }

    /// Comes before subscribing: a filter that was forgotten could never be removed.
    pub async fn save(&self, pipeline: &Pipeline) {
        // It fails only when the appliance is stopping.
        let _ = pipeline.write(vec![RecordWrite::put(TABLE, KEY, self)]).await;
    }

    pub fn save_soon(&self, pipeline: &Pipeline) {
        pipeline.write_soon(RecordWrite::put(TABLE, KEY, self));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_made_up_id_lasts_as_long_as_the_prefix() {
        let first = Session::default().settled(None, "a");
        assert!(first.client_id.starts_with("sentinel-"));
        assert_eq!(first.clone().settled(None, "a"), first);
        assert_ne!(first.clone().settled(None, "b").client_id, first.client_id);
        assert_eq!(first.settled(Some("mine".into()), "a").settled(None, "a").client_id, "mine");
    }
}
