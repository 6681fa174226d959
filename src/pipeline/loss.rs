//! What a repair could not save, and the doubt that it casts on later verdicts.

use serde::{Deserialize, Serialize};

use super::state::PIPELINE;
use crate::model::{Time, Verdict};
use crate::store::{Commit, RawRecord, Store, StoreError};

const KEY: &str = "losses";
const MOST_KEPT: usize = 20;
const DOUBT: &str = " This is uncertain: damage to the store may have taken events of that time.";

/// A span of history from which events may be missing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    pub from: Time,
    pub to: Time,
}

impl Loss {
    pub(super) fn load(store: &Store) -> Result<Vec<Self>, StoreError> {
        Ok(store.record(PIPELINE, KEY)?.unwrap_or_default())
    }

    /// Adds itself to the records of the store that is being rebuilt.
    pub fn add_to(self, records: &mut Vec<RawRecord>) {
        let old = records.extract_if(.., |one| one.table == PIPELINE.0 && one.key == KEY).next();
        let mut all: Vec<Self> =
            old.and_then(|old| serde_json::from_str(&old.json).ok()).unwrap_or_default();
        // `Time::MIN`, which stands for all history, has no written form that can be read back.
        all.insert(0, Self { from: self.from.max(Time(0)), to: self.to.max(Time(0)) });
        all.truncate(MOST_KEPT);
        records.push(RawRecord {
            table: PIPELINE.0.into(),
            key: KEY.into(),
            json: serde_json::json!(all).to_string(),
        });
    }

    fn is_seen_by(&self, verdict: &Verdict) -> bool {
        verdict.window_start().unwrap_or(verdict.at) <= self.to && self.from <= verdict.at
    }

    pub(super) fn mark_uncertain(losses: &[Self], commit: &mut Commit) {
        let doubtful = commit
            .verdicts
            .iter_mut()
            .filter(|one| !one.kept && losses.iter().any(|loss| loss.is_seen_by(one)));
        for verdict in doubtful {
            verdict.uncertain = true;
            verdict.because.push_str(DOUBT);
            let place =
                commit.events.binary_search_by_key(&verdict.event_id, |event| Some(event.id));
            if let Some(violation) =
                place.ok().and_then(|place| commit.events[place].violation.as_mut())
            {
                violation.uncertain = true;
                violation.because.push_str(DOUBT);
            }
        }
    }
}
