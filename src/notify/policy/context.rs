//! Everything outside the policy that its decisions depend on.

use jiff::civil;

use crate::model::{
    ContractId, ContractSpec, InstanceId, Millis, Priority, QuietHours, Status, Time, TimeZone,
};
use crate::notify::item::Item;
use crate::notify::route::Route;

pub struct Context<'a> {
    pub now: Time,
    /// When the quiet hours end, if they are on.
    pub quiet_until: Option<Time>,
    /// Sentinel has just started, and has yet to judge what fell due while it was off.
    pub starting: bool,
    pub contract: &'a dyn Fn(ContractId) -> Option<&'a ContractSpec>,
    /// It may be ahead of the verdicts that have been read.
    pub status: &'a dyn Fn(&InstanceId) -> Option<Status>,
    /// The channels that carry messages.
    pub routes: &'a [Route],
}

impl Context<'_> {
    pub fn spec_of(&self, item: &Item) -> Option<&ContractSpec> {
        item.contract.and_then(self.contract)
    }

    pub fn is_ongoing(&self, id: &InstanceId) -> bool {
        (self.status)(id).is_some_and(|status| status.ongoing())
    }

    pub fn reaches(&self, route: &Route, item: &Item) -> bool {
        route.takes(self.spec_of(item).map_or(&[], |spec| &spec.channels), item.priority)
    }

    pub fn is_rationed(&self, item: &Item) -> bool {
        item.priority < Priority::Critical
            && self.routes.iter().any(|route| route.is_rationed && self.reaches(route, item))
    }

    pub fn reaches_anyone(&self, item: &Item) -> bool {
        self.routes.iter().any(|route| self.reaches(route, item))
    }
}

/// The end of the quiet hours that `now` is in.
pub fn quiet_until(QuietHours(range): QuietHours, now: Time, zone: &TimeZone) -> Option<Time> {
    let local = now.local(zone);
    if !range.contains(local.time()) {
        return None;
    }
    let end = civil::Time::new((range.end / 60) as i8, (range.end % 60) as i8, 0, 0).ok()?;
    let on = |date: civil::Date| Time::from_local(date.to_datetime(end), zone);
    // In an hour that daylight saving repeats, the calendar names the end that has already passed.
    let by_the_clock = now + Millis(end.duration_since(local.time()).as_millis() as i64);
    let tomorrow = on(local.date().tomorrow().ok()?);
    [on(local.date()), by_the_clock]
        .into_iter()
        .find(|&time| time > now && !range.contains(time.local(zone).time()))
        .or(Some(tomorrow))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::find_zone;

    #[test]
    fn quiet_hours_end_by_the_local_clock() {
        let paris = find_zone("Europe/Paris").unwrap();
        let time = |written: &str| Time::parse(written, &paris).unwrap();
        for (hours, now, end) in [
            ("22:00-07:00", "2024-01-10 21:59", None),
            ("22:00-07:00", "2024-01-10 22:00", Some("2024-01-11 07:00")),
            ("22:00-07:00", "2024-01-11 06:59", Some("2024-01-11 07:00")),
            ("22:00-07:00", "2024-01-11 07:00", None),
            ("22:00-07:00", "2024-03-31 01:00", Some("2024-03-31T05:00Z")),
            ("22:00-07:00", "2024-10-26 23:00", Some("2024-10-27T06:00Z")),
            ("22:00-02:30", "2024-10-27T01:10Z", Some("2024-10-27T01:30Z")),
        ] {
            let hours = QuietHours::try_from(hours.to_owned()).unwrap();
            assert_eq!(quiet_until(hours, time(now), &paris), end.map(time), "{now}");
        }
    }
}
