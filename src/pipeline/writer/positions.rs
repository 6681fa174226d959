//! Consumers' positions and sensors' last readings, which wait for a commit to ride on so that they cost no write of their own.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::store::{RecordWrite, Table};

#[derive(Default)]
pub struct Positions {
    latest: BTreeMap<(Table, String), RecordWrite>,
    due: Option<Duration>,
}

impl Positions {
    /// They get a commit of their own at the monotonic time `due`, if none has come by then.
    pub fn put(&mut self, records: impl IntoIterator<Item = RecordWrite>, due: Duration) {
        self.due = Some(self.due.map_or(due, |earlier| earlier.min(due)));
        self.latest
            .extend(records.into_iter().map(|record| ((record.table, record.key.clone()), record)));
    }

    /// A waiting position must not overwrite a later write to the same record.
    pub fn give_way_to(&mut self, later: &[RecordWrite]) {
        if !self.latest.is_empty() {
            for record in later {
                self.latest.remove(&(record.table, record.key.clone()));
            }
        }
    }

    /// The monotonic time at which they get a commit of their own.
    pub fn due(&self) -> Option<Duration> {
        self.due
    }

    pub fn take(&mut self) -> impl Iterator<Item = RecordWrite> + use<> {
        std::mem::take(self).latest.into_values()
    }
}
