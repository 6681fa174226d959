//! Each instance's status as of the last commit, for everything that shows one.

use std::collections::{BTreeMap, VecDeque};

use crate::model::{InstanceId, Status};

/// A reader that is further behind than this many changes is given every status anew.
const REMEMBERED: usize = 1024;

#[derive(Default)]
pub struct Statuses {
    current: BTreeMap<InstanceId, Status>,
    /// The latest changes for better or worse, which are numbered up to `turns`.
    recent: VecDeque<(InstanceId, Status)>,
    turns: u64,
}

impl Statuses {
    pub(super) fn new(current: impl Iterator<Item = (InstanceId, Status)>) -> Self {
        Self { current: current.collect(), ..Self::default() }
    }

    pub fn get(&self, id: &InstanceId) -> Option<Status> {
        self.current.get(id).copied()
    }

    /// The changes of `kept` or `ongoing` since the reader's last call, in order. The first call
    /// gives every status.
    pub fn turns_since(&self, read: &mut Option<u64>) -> Vec<(InstanceId, Status)> {
        let unread = read.replace(self.turns).map(|read| (self.turns - read) as usize);
        match unread.and_then(|unread| self.recent.len().checked_sub(unread)) {
            Some(first) => self.recent.range(first..).cloned().collect(),
            None => self.current.iter().map(|(id, status)| (id.clone(), *status)).collect(),
        }
    }

    pub(super) fn put(&mut self, id: InstanceId, status: Option<Status>) {
        let Some(status) = status else {
            self.current.remove(&id);
            return;
        };
        let before = self.current.insert(id.clone(), status);
        if before.is_none_or(|before| before.outcome() != status.outcome()) {
            self.recent.drain(..self.recent.len().saturating_sub(REMEMBERED - 1));
            self.recent.push_back((id, status));
            self.turns += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flap(statuses: &mut Statuses, times: usize) {
        for kept in [false, true].into_iter().cycle().take(times) {
            statuses.put(1.into(), Some(Status { kept: Some(kept), ..Status::default() }));
        }
    }

    #[test]
    fn a_reader_gets_each_turn_or_if_far_behind_the_present() {
        let (mut statuses, mut read) = (Statuses::default(), None);
        let mut kept = |statuses: &Statuses| -> Vec<_> {
            statuses.turns_since(&mut read).iter().filter_map(|(_, status)| status.kept).collect()
        };
        flap(&mut statuses, 4);
        assert_eq!(kept(&statuses), [true]);
        flap(&mut statuses, 3);
        assert_eq!(kept(&statuses), [false, true, false]);
        assert_eq!(kept(&statuses), [false; 0]);
        flap(&mut statuses, REMEMBERED + 4);
        assert_eq!(kept(&statuses), [true]);
    }
}
