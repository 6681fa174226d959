//! Shows a commit to the rest of Sentinel, once it is on disk.

use std::sync::Arc;

use super::Writer;
use crate::model::{InstanceId, Preferences, Status, VerdictKind};
use crate::pipeline::Statuses;
use crate::store::Commit;

impl Writer {
    pub(super) fn announce(
        &self,
        commit: &Commit,
        statuses: Vec<(InstanceId, Option<Status>)>,
        definitions_changed: bool,
        preferences: Option<Preferences>,
    ) {
        let (shared, now) = (&self.shared, self.time.now());
        let head = shared.store.head();
        if !statuses.is_empty() {
            let put =
                |all: &mut Statuses| statuses.into_iter().for_each(|(id, new)| all.put(id, new));
            shared.statuses.send_modify(put);
        }
        if definitions_changed
            || preferences.is_some()
            || commit.records.iter().any(|one| one.is_a_setting)
        {
            shared.settings_changes.send_replace(());
        }
        if definitions_changed {
            shared.definitions.send_replace(Arc::new(self.engine.definitions()));
        }
        if let Some(stored) = preferences {
            shared.preferences.send_replace(shared.fixed_preferences.clone().or(stored.clone()));
            *shared.stored_preferences.lock() = stored;
        }
        if !commit.events.is_empty() || !commit.verdicts.is_empty() {
            shared.head.send_replace(head);
        }
        let holding = self.time.is_holding(&self.engine);
        let mut judges = shared.judges.lock();
        if !holding && judges.triggered.position != head.last_event {
            (judges.triggered.position, judges.triggered.last_run) = (head.last_event, Some(now));
        }
        judges.triggered.backlog = head.last_event - judges.triggered.position;
        judges.open.position = head.last_verdict;
        judges.open.backlog =
            u64::from(holding && self.engine.next_due().is_some_and(|due| due <= now));
        if commit.verdicts.iter().any(|verdict| verdict.kind != VerdictKind::Triggered) {
            judges.open.last_run = Some(now);
        }
        shared.holding.send_if_modified(|was| std::mem::replace(was, holding) != holding);
    }
}
