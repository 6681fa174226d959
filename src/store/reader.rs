//! Reading, from any thread, what has been committed.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use super::catalogue::{Catalogue, TypeSeen};
use super::commit::{Head, RawRecord, Table};
use super::disk::Area;
use super::error::{Result, StoreError};
use super::folder;
use super::log::{Chunks, Item, Log};
use super::scan::Merge;
use super::summary::{Filter, Mark};
use crate::model::{
    Comparison, Event, EventId, EventQuery, History, Scan, Selector, Time, Verdict, VerdictId,
    VerdictQuery, Visitor,
};

/// Changes to records by [`record_name`]; `None` deletes.
pub(super) type RecordChanges = BTreeMap<String, Option<String>>;

pub(super) fn record_name(table: &str, key: &str) -> String {
    format!("{table}\0{key}")
}

/// History as it stood after one commit.
#[derive(Clone)]
pub(super) struct View {
    pub head: Head,
    pub events: Log<Event>,
    pub verdicts: Log<Verdict>,
}

pub(super) struct Shared {
    pub chunks: Chunks,
    pub view: RwLock<Arc<View>>,
    pub catalogue: RwLock<Catalogue>,
    /// The changes that are only in the journal. The writer holds this while it replaces the view
    /// or rewrites records, so whoever holds it sees both as of one commit.
    pub journalled: RwLock<RecordChanges>,
    /// Each [`Snapshot`] has a copy.
    pub snapshots: Arc<()>,
}

#[derive(Clone)]
pub struct Store(pub(super) Arc<Shared>);

impl Store {
    pub(super) fn view(&self) -> Arc<View> {
        self.0.view.read().clone()
    }

    pub fn head(&self) -> Head {
        self.0.view.read().head
    }

    pub fn path(&self) -> &Path {
        &self.0.chunks.disk.path
    }

    /// Has a cause once any read has met damage.
    pub fn damage(&self) -> watch::Receiver<Option<String>> {
        self.0.chunks.disk.damage.subscribe()
    }

    pub fn disk_bytes(&self) -> u64 {
        folder::size(&self.0.chunks.disk.path)
    }

    /// Sorted by name.
    pub fn event_types(&self) -> Vec<TypeSeen> {
        self.0.catalogue.read().list()
    }

    pub fn last_time_of(&self, event_type: &str) -> Option<Time> {
        self.0.catalogue.read().last(event_type)
    }

    pub fn event(&self, id: EventId) -> Result<Option<Event>> {
        Ok(self.events_after(id.saturating_sub(1), None, 1)?.pop().filter(|event| event.id == id))
    }

    pub fn verdict(&self, id: VerdictId) -> Result<Option<Verdict>> {
        Ok(self.verdicts_after(id.saturating_sub(1), 1)?.pop().filter(|verdict| verdict.id == id))
    }

    /// In the order of arrival.
    pub fn events_after(
        &self,
        after: EventId,
        any_of: Option<&[Selector]>,
        limit: usize,
    ) -> Result<Vec<Event>> {
        let view = self.view();
        let filter = Filter { any_of: any_of.map(|any_of| self.marks(any_of)), ..Filter::ALL };
        let matches = |event: &Event| any_of.is_none_or(|all| all.iter().any(|s| s.matches(event)));
        self.collect_after(&view.events, after, &filter, &matches, limit)
    }

    /// In the order of judging.
    pub fn verdicts_after(&self, after: VerdictId, limit: usize) -> Result<Vec<Verdict>> {
        self.collect_after(&self.view().verdicts, after, &Filter::ALL, &|_| true, limit)
    }

    pub(super) fn marks(&self, any_of: &[Selector]) -> Vec<(u32, Option<Comparison>)> {
        self.0.catalogue.read().marks(any_of)
    }

    fn collect_after<T: Item>(
        &self,
        log: &Log<T>,
        after: u64,
        filter: &Filter,
        matches: &dyn Fn(&T) -> bool,
        limit: usize,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        log.visit_after(&self.0.chunks, after, filter, &mut |item| {
            if items.len() < limit && matches(item) {
                items.push(item.clone());
            }
            if items.len() < limit { Scan::Continue(()) } else { Scan::Break(()) }
        })?;
        Ok(items)
    }

    pub fn record<T: DeserializeOwned>(&self, table: Table, key: &str) -> Result<Option<T>> {
        let name = record_name(table.0, key);
        let journalled = self.0.journalled.read();
        let json = match journalled.get(&name) {
            Some(json) => json.clone().map(String::into_bytes),
            None => self.0.chunks.disk.get(&Area::Records.named(&name))?,
        };
        drop(journalled);
        json.map(|json| parse_record(table, key, &json)).transpose()
    }

    /// In the order of their keys.
    pub fn records<T: DeserializeOwned>(&self, table: Table) -> Result<Vec<(String, T)>> {
        let records = self.raw_records(&self.0.journalled.read(), &record_name(table.0, ""))?;
        let parse = |record: RawRecord| {
            parse_record(table, &record.key, record.json.as_bytes())
                .map(|value| (record.key, value))
        };
        records.into_iter().map(parse).collect()
    }

    fn raw_records(&self, journalled: &RecordChanges, prefix: &str) -> Result<Vec<RawRecord>> {
        let folded = self.0.chunks.disk.named(Area::Records, prefix)?.into_iter();
        let mut all: RecordChanges =
            folded.map(|(name, json)| (name, String::from_utf8(json).ok())).collect();
        let changes = journalled.iter().filter(|(name, _)| name.starts_with(prefix));
        all.extend(changes.map(|(name, json)| (name.clone(), json.clone())));
        let record = |(name, json): (String, Option<String>)| {
            let (table, key) = name.split_once('\0')?;
            Some(RawRecord { table: table.into(), key: key.into(), json: json? })
        };
        Ok(all.into_iter().filter_map(record).collect())
    }

    /// Everything as of the latest commit. Pruning waits until the snapshot is dropped.
    pub fn snapshot(&self) -> Result<Snapshot> {
        let journalled = self.0.journalled.read();
        Ok(Snapshot {
            _against_pruning: self.0.snapshots.clone(),
            records: self.raw_records(&journalled, "")?,
            view: self.view(),
            store: self.clone(),
        })
    }
}

fn parse_record<T: DeserializeOwned>(table: Table, key: &str, json: &[u8]) -> Result<T> {
    // serde's own message may quote the record, which may be a secret.
    serde_json::from_slice(json).map_err(|error| StoreError::Record {
        table: table.0,
        key: key.into(),
        cause: format!("it has an unexpected form at character {}", error.column()),
    })
}

impl History for Store {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> Result<()> {
        let view = self.view();
        let any_of = query.any_of.map(|any_of| self.marks(any_of));
        let filter = Filter { range: query.range.clone(), any_of };
        let matches = |event: &Event| query.matches(event);
        Merge::new(&view.events, &self.0.chunks, &filter, &matches, query.order).run(visit)
    }

    fn scan_verdicts(&self, query: &VerdictQuery, visit: Visitor<'_, Verdict>) -> Result<()> {
        let view = self.view();
        let outcomes = [true, false].into_iter().filter(|&kept| query.kept != Some(!kept));
        let marks = match &query.device {
            Some(device) => vec![(Mark::Device(device).hash(), None)],
            None => {
                outcomes.map(|kept| (Mark::Verdict(query.contract, kept).hash(), None)).collect()
            }
        };
        let filter = Filter { range: query.range.clone(), any_of: Some(marks) };
        let matches = |verdict: &Verdict| query.matches(verdict);
        Merge::new(&view.verdicts, &self.0.chunks, &filter, &matches, query.order).run(visit)
    }
}

/// The whole store as of one commit, whatever is committed meanwhile.
pub struct Snapshot {
    pub records: Vec<RawRecord>,
    view: Arc<View>,
    store: Store,
    _against_pruning: Arc<()>,
}

impl Snapshot {
    pub fn head(&self) -> Head {
        self.view.head
    }

    /// In the order of arrival.
    pub fn visit_events(&self, after: EventId, visit: Visitor<'_, Event>) -> Result<()> {
        self.view.events.visit_after(&self.store.0.chunks, after, &Filter::ALL, visit)
    }

    /// In the order of judging.
    pub fn visit_verdicts(&self, after: VerdictId, visit: Visitor<'_, Verdict>) -> Result<()> {
        self.view.verdicts.visit_after(&self.store.0.chunks, after, &Filter::ALL, visit)
    }
}
