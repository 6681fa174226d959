//! When an open contract is due.

use jiff::Span;
use jiff::civil::{self, DateTime};
use serde::{Deserialize, Serialize};

use crate::model::{ContractSpec, Frequency, Millis, Time, TimeZone};

/// Longer than any period.
pub const LONGEST_PERIOD: Millis = Millis::DAY.times(32);
/// The most periods that are caught up after downtime.
const CATCH_UP: i64 = 400;
/// A step back of less than this leaves the next due time where it is.
const SMALL_STEP: Millis = Millis::DAY;
/// How long a contract stays silent rather than judge due times again after a step back.
const LONGEST_SILENCE: Millis = Millis::DAY.times(366);
/// Midnight on a Monday that is the 1st, so it anchors days, weeks and months alike.
const PLAIN_ANCHOR: DateTime = civil::datetime(2001, 1, 1, 0, 0, 0, 0);

/// Every due time: the anchor plus or minus whole periods.
#[derive(Clone, Copy)]
pub struct Schedule<'a> {
    spec: &'a ContractSpec,
    frequency: Frequency,
    zone: &'a TimeZone,
}

impl<'a> Schedule<'a> {
    /// `spec.next_run_date` is the anchor.
    pub fn of(spec: &'a ContractSpec, zone: &'a TimeZone) -> Option<Self> {
        Some(Self { spec, frequency: spec.frequency?, zone })
    }

    pub fn after(self, time: Time) -> Time {
        self.shifted(time, 1)
    }

    pub fn up_to(self, time: Time) -> Time {
        self.shifted(time, 0)
    }

    pub fn before(self, time: Time) -> Time {
        self.up_to(time - Millis(1))
    }

    pub fn contains(self, time: Time) -> bool {
        self.up_to(time) == time
    }

    /// `periods` on from the latest due time up to `time`.
    fn shifted(self, time: Time, periods: i64) -> Time {
        let anchor = self.spec.next_run_date;
        if self.frequency == Frequency::Hourly {
            let offset =
                || Millis::SECOND.times(self.zone.to_offset(time.timestamp()).seconds().into());
            let origin = anchor.unwrap_or_else(|| Time(0) - offset());
            return origin
                + Millis::HOUR.times((time - origin).0.div_euclid(Millis::HOUR.0) + periods);
        }
        let origin = anchor.map_or(PLAIN_ANCHOR, |anchor| anchor.local(self.zone));
        let guess = self.periods_between(origin, time.local(self.zone));
        // The guess goes by dates alone, and a change of offset can carry a due time over midnight.
        let latest = (guess - 2..=guess + 1).rev().find(|n| self.nth(origin, *n) <= time);
        self.nth(origin, latest.unwrap_or(guess) + periods)
    }

    fn periods_between(self, from: DateTime, to: DateTime) -> i64 {
        let days = to.date().duration_since(from.date()).as_hours() / 24;
        let months = |local: DateTime| i64::from(local.year()) * 12 + i64::from(local.month());
        match self.frequency {
            Frequency::Monthly => months(to) - months(from),
            Frequency::Weekly => days.div_euclid(7),
            _ => days,
        }
    }

    /// Counting from the anchor each time is what brings a monthly check back to the 31st.
    fn nth(self, origin: DateTime, periods: i64) -> Time {
        if let (0, Some(anchor)) = (periods, self.spec.next_run_date) {
            return anchor;
        }
        let span = match self.frequency {
            Frequency::Monthly => Span::new().try_months(periods),
            Frequency::Weekly => Span::new().try_weeks(periods),
            _ => Span::new().try_days(periods),
        };
        let beyond = if periods < 0 { Time::MIN } else { Time::MAX };
        span.and_then(|span| origin.checked_add(span))
            .map_or(beyond, |local| Time::from_local(local, self.zone))
    }

    /// The first due time after `time` whose period overlaps the contract's start and end.
    fn next_judged(self, time: Time) -> Option<Time> {
        let due = self.after(self.spec.start_time.map_or(time, |start| start.max(time)));
        let in_range = self.spec.end_time.is_none_or(|end| self.before(due) < end);
        (in_range && time < due && due < Time::MAX).then_some(due)
    }
}

/// An unbroken run of due times.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Run {
    first: Time,
    last: Time,
}

/// How far an open contract has come through its schedule.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Checks {
    due: Option<Time>,
    judged: Option<Run>,
    /// What had been judged when the clock stepped back to before it. It is skipped when reached.
    #[serde(skip_serializing_if = "Option::is_none")]
    judged_ahead: Option<Run>,
}

impl Checks {
    pub fn is_unused(&self) -> bool {
        *self == Self::default()
    }

    pub fn due(&self) -> Option<Time> {
        self.due
    }

    pub fn stop(&mut self) {
        self.due = None;
    }

    /// Whether `time` is the next due time or was an earlier one, as in a form opened a while ago.
    pub fn has_shown(&self, schedule: Schedule<'_>, time: Time) -> bool {
        let was_due = |run: Run| (run.first..=run.last).contains(&time) && schedule.contains(time);
        self.due == Some(time) || self.judged.is_some_and(was_due)
    }

    /// Makes the first due time after `time` the next, though never one before the anchor.
    pub fn run_after(&mut self, schedule: Schedule<'_>, time: Time) {
        let before_anchor = schedule.spec.next_run_date.map_or(time, |anchor| anchor - Millis(1));
        self.resume_after(schedule, time.max(before_anchor));
    }

    pub fn resume_after(&mut self, schedule: Schedule<'_>, time: Time) {
        self.due = schedule.next_judged(self.judged.map_or(time, |run| run.last.max(time)));
        self.skip_judged_ahead(schedule, time);
    }

    /// Takes up a changed `start_time` or `end_time` without losing a check that is being held.
    pub fn carry_on(&mut self, schedule: Schedule<'_>, now: Time) {
        match self.due {
            Some(due) if due <= now => self.resume_after(schedule, due - Millis(1)),
            _ => self.run_after(schedule, now),
        }
    }

    /// Records that the next due time has had its verdict.
    pub fn pass(&mut self, schedule: Schedule<'_>) {
        let Some(due) = self.due else { return };
        let first = self.judged.map_or(due, |run| run.first);
        self.judged = Some(Run { first, last: due });
        self.resume_after(schedule, due);
    }

    /// Gives up on all but the latest periods that are overdue.
    pub fn limit_catch_up(&mut self, schedule: Schedule<'_>, now: Time) {
        self.skip_judged_ahead(schedule, now);
        let Some(due) = self.due.filter(|due| now - *due >= Millis::HOUR.times(CATCH_UP)) else {
            return;
        };
        let last =
            schedule.spec.end_time.map_or(now, |end| now.min(schedule.after(end - Millis(1))));
        let oldest = schedule.shifted(last, 1 - CATCH_UP);
        if due < oldest {
            (self.due, self.judged) = (Some(oldest), None);
        }
    }

    fn skip_judged_ahead(&mut self, schedule: Schedule<'_>, now: Time) {
        let reached = self.due.map_or(now, |due| due.max(now));
        if let Some(run) = self.judged_ahead.take_if(|run| run.first <= reached) {
            self.judged = Some(run);
            self.due = schedule.next_judged(run.last);
        }
    }

    /// Resumes from `now` when the clock has stepped far back, and that judges nothing again or
    /// the silence would otherwise last over a year.
    pub fn step_back(&mut self, schedule: Schedule<'_>, now: Time) {
        let Some(due) = self.due.filter(|due| *due - now > SMALL_STEP) else { return };
        let chosen = self.judged.is_none() && Some(due) == schedule.spec.next_run_date;
        let Some(next) = schedule.next_judged(now).filter(|next| due - *next > SMALL_STEP) else {
            return;
        };
        match self.judged {
            _ if chosen => return,
            Some(run) if next < run.first => self.judged_ahead = Some(run),
            Some(run) if run.last - now > LONGEST_SILENCE => {}
            Some(run) if next <= run.last => return,
            // The owner has put the next check off.
            Some(_) if Some(due) == schedule.spec.next_run_date => return,
            _ => return self.due = Some(next),
        }
        (self.due, self.judged) = (Some(next), None);
    }

    /// Moves the next due time to the nearest one in a new time zone.
    pub fn realign(&mut self, schedule: Schedule<'_>, created_at: Time) {
        if let Some(due) = self.due.filter(|due| !schedule.contains(*due)) {
            let (earlier, later) = (schedule.before(due), schedule.after(due));
            let nearest = if due - earlier < later - due { earlier } else { later };
            self.resume_after(schedule, created_at.max(nearest - Millis(1)));
        }
    }
}
