//! Looks after the disk between commits: room, retention, and the sign of life.

use std::time::Duration;

use tokio::sync::watch;

use super::shared::Shared;
use super::timekeeping::Timekeeper;
use super::{Intake, Unreadable, state};
use crate::engine::Engine;
use crate::model::{Event, Time, TimeZone};
use crate::settings::RetentionSettings;
use crate::store::{RecordWrite, Retention, Room, StoreError, StoreWriter};

/// An idle appliance records that it is alive this often, and writes nothing else.
const SIGN_OF_LIFE: Duration = Duration::from_secs(300);
const PRUNE_EVERY: Duration = Duration::from_secs(3600);
/// Under load the size limit is reached long before the hour is up.
const PRUNE_AFTER_EVENTS: usize = 10_000;
const LOOK_FOR_ROOM_EVERY: Duration = Duration::from_secs(1);
const MEGABYTE: u64 = 1_000_000;

pub struct Upkeep {
    retention: RetentionSettings,
    /// Why events are refused, while the disk is nearly full.
    lack_of_room: Option<String>,
    last_commit: Duration,
    prune_at: Duration,
    events_since_pruning: usize,
    unreadable_saved: u64,
    save_unreadable_at: Duration,
}

impl Upkeep {
    pub fn new(retention: RetentionSettings, shared: &Shared) -> Self {
        let monotonic = shared.clock.monotonic();
        Self {
            retention,
            lack_of_room: None,
            last_commit: monotonic,
            // Late enough that a start is quick, and that the clock has had time to be set.
            prune_at: monotonic + SIGN_OF_LIFE,
            events_since_pruning: 0,
            unreadable_saved: shared.unreadable.total(),
            save_unreadable_at: monotonic + SIGN_OF_LIFE,
        }
    }

    pub fn lack_of_room(&self) -> Option<&str> {
        self.lack_of_room.as_deref()
    }

    /// What intake should be when nothing else closes it.
    pub fn intake(&self) -> Intake {
        self.lack_of_room.clone().map_or(Intake::Open, Intake::DiskFull)
    }

    /// Closes or opens intake as room runs out or returns, and gives the notice that says so.
    pub fn watch_room(
        &mut self,
        disk: &mut StoreWriter,
        intake: &watch::Sender<Intake>,
        now: Time,
    ) -> Option<Event> {
        if !matches!(*intake.borrow(), Intake::Open | Intake::DiskFull(_)) {
            return None;
        }
        let notice = match (disk.room(), &self.lack_of_room) {
            (Room::Low { free, needed }, None) => {
                let reason = format!(
                    "The disk is nearly full ({} MB free, {} MB needed), so Sentinel is taking no events. Free some space and it resumes by itself.",
                    free / MEGABYTE,
                    needed.div_ceil(MEGABYTE)
                );
                tracing::error!("{reason}");
                Event::notice("sentinel:disk_full", self.lack_of_room.insert(reason).as_str(), now)
            }
            (Room::Enough, Some(_)) => {
                let news = "The disk has room again, and Sentinel is taking events.";
                tracing::info!("{news}");
                self.lack_of_room = None;
                Event::notice("sentinel:disk_recovered", news, now)
            }
            _ => return None,
        };
        intake.send_modify(|intake| {
            if matches!(intake, Intake::Open | Intake::DiskFull(_)) {
                *intake = self.intake();
            }
        });
        Some(notice)
    }

    pub fn committed(&mut self, monotonic: Duration) {
        self.last_commit = monotonic;
    }

    pub fn stored(&mut self, events: usize) {
        self.events_since_pruning += events;
    }

    pub fn is_time_to_show_life(&self, monotonic: Duration) -> bool {
        monotonic >= self.last_commit + SIGN_OF_LIFE && self.lack_of_room.is_none()
    }

    /// The list of unreadable messages, when it has changed. A stream of them must not wear the
    /// card, so it is given no more often than the sign of life, and when `stopping`.
    pub fn unsaved(
        &mut self,
        unreadable: &Unreadable,
        monotonic: Duration,
        stopping: bool,
    ) -> Option<RecordWrite> {
        let is_time = monotonic >= self.save_unreadable_at && self.lack_of_room.is_none();
        if !(is_time || stopping) || unreadable.total() == self.unreadable_saved {
            return None;
        }
        let list = unreadable.snapshot();
        (self.unreadable_saved, self.save_unreadable_at) = (list.total, monotonic + SIGN_OF_LIFE);
        Some(state::unreadable_record(&list))
    }

    /// Takes one bounded step of pruning, when one is due.
    pub fn prune(
        &mut self,
        disk: &mut StoreWriter,
        engine: &mut Engine,
        time: &Timekeeper,
    ) -> Result<(), StoreError> {
        if time.monotonic() < self.prune_at && self.events_since_pruning < PRUNE_AFTER_EVENTS {
            return Ok(());
        }
        let Some(spare) = engine.needs(time.now(), disk.store())? else { return Ok(()) };
        let retention = Retention {
            // By whole days, so that the store seldom rewrites anything.
            before: self
                .retention
                .max_age
                .map(|age| (time.proven_now() - age).midnight(&TimeZone::UTC)),
            max_bytes: self.retention.max_bytes,
            spare,
        };
        let more = disk.prune(&retention)?.more;
        self.prune_at = time.monotonic() + if more { Duration::ZERO } else { PRUNE_EVERY };
        self.events_since_pruning = 0;
        Ok(())
    }

    pub fn next_look_for_room(&self, monotonic: Duration) -> Option<Duration> {
        self.lack_of_room.as_ref().map(|_| monotonic + LOOK_FOR_ROOM_EVERY)
    }

    pub fn prune_at(&self) -> Duration {
        self.prune_at
    }
}
