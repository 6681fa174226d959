//! Lets a few messages through at once, and makes the rest of a burst wait for a summary.

use serde::{Deserialize, Serialize};

use crate::model::{InstanceId, Millis, Time};

const FIRST_WINDOW: Millis = Millis::SECOND.times(10);
const LONGEST_WINDOW: Millis = Millis::MINUTE.times(2);
const INSTANCES_PER_WINDOW: usize = 4;
/// Bounds notices and contracts with no cooldown, at half the burst that ntfy allows.
const MESSAGES_PER_WINDOW: u32 = 30;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Burst {
    opened: Time,
    length: Millis,
    instances: Vec<InstanceId>,
    messages: u32,
    /// Something was turned away, and waits for the window's end.
    overflowed: bool,
}

impl Burst {
    /// When the next summary is due, if one is gathering: at once, if the clock has stepped back.
    pub fn summary_due(&self, now: Time) -> Option<Time> {
        self.overflowed.then(|| if now < self.opened { now } else { self.opened + self.length })
    }

    /// Counts a message as sent, or says when the summary that it must join is due.
    pub fn admit(&mut self, instance: Option<InstanceId>, now: Time) -> Result<(), Time> {
        let end = self.opened + self.length;
        if self.overflowed && (end..end + self.length).contains(&now) {
            // This is the summary. While the storm lasts, only ever rarer summaries follow it.
            let length = self.length.times(2).min(LONGEST_WINDOW);
            *self = Self { opened: now, length, messages: MESSAGES_PER_WINDOW, ..Self::default() };
            return Ok(());
        }
        if !(self.opened..end).contains(&now) {
            *self = Self { opened: now, length: FIRST_WINDOW, ..Self::default() };
        }
        let newcomer = instance.filter(|id| !self.instances.contains(id));
        self.overflowed |= self.messages >= MESSAGES_PER_WINDOW
            || (newcomer.is_some() && self.instances.len() >= INSTANCES_PER_WINDOW);
        if self.overflowed {
            return Err(self.opened + self.length);
        }
        self.instances.extend(newcomer);
        self.messages += 1;
        Ok(())
    }

    /// Forgets a summary that has nothing left to say, as all of it was acknowledged.
    pub fn call_off_summary(&mut self) {
        self.overflowed = false;
    }
}
