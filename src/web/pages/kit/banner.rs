//! What every page must say about the whole appliance.

use super::{Clock, Tone};
use crate::model::{History, Millis, Pattern, Position};
use crate::pipeline::{Intake, PipelineStatus};
use crate::recovery::REPAIRED;
use crate::store::Store;

pub struct Banner {
    pub tone: Tone,
    pub icon: &'static str,
    pub title: &'static str,
    pub text: String,
}

pub fn banners(status: PipelineStatus, demo: bool, clock: &Clock) -> Vec<Banner> {
    let alarm = |tone, title, text| Banner { tone, icon: "warn", title, text };
    let intake = match status.intake {
        Intake::Open => None,
        Intake::DiskFull(reason) => Some(alarm(Tone::Bad, "No room for events.", reason)),
        Intake::Paused(reason) => Some(alarm(Tone::Warn, "Not judging.", reason)),
        Intake::Stopping => Some(alarm(Tone::Warn, "Sentinel is stopping.", String::new())),
    };
    let unsynchronised = (!status.clock.synchronised).then(|| {
        let reading = clock.now.local(&clock.zone).strftime("%H:%M on %-d %b %Y");
        let text = format!("It reads {reading}, with no time server.");
        alarm(Tone::Warn, "The clock is unsynchronised.", text)
    });
    let demo = demo.then(|| Banner {
        tone: Tone::Busy,
        icon: "info",
        title: "This is a demo.",
        text: "Its month of history is made up, and is gone when it stops.".to_owned(),
    });
    [intake, demo.or(unsynchronised)].into_iter().flatten().collect()
}

/// For three days after a repair, as a home may have no channel left to be told by.
pub fn of_repair(store: &Store, clock: &Clock) -> Option<Banner> {
    let last =
        store.last_time_of(REPAIRED).filter(|last| clock.now - *last < Millis::DAY.times(3))?;
    let event = store
        .last_event(&[Pattern::named(REPAIRED).into()], Position::start_of(last + Millis(1)))
        .ok()??;
    Some(Banner { tone: Tone::Warn, icon: "warn", title: "Repaired.", text: event.description? })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Time, TimeZone};
    use crate::pipeline::ClockStatus;

    fn said(intake: Intake, synchronised: bool) -> Vec<String> {
        let now = Time::YEAR_2000;
        let clock = ClockStatus { now, time_zone: "UTC".into(), synchronised };
        let status = PipelineStatus {
            intake,
            queue_depth: 0,
            clock,
            holding: false,
            workers: Vec::new(),
            wear: Default::default(),
        };
        let shown = banners(status, false, &Clock { now, zone: TimeZone::UTC });
        shown.iter().map(|banner| format!("{} {}", banner.title, banner.text)).collect()
    }

    #[test]
    fn each_trouble_has_a_banner_with_its_reason() {
        assert!(said(Intake::Open, true).is_empty());
        assert_eq!(said(Intake::Paused("Moving.".into()), true), ["Not judging. Moving."]);
        let both = said(Intake::DiskFull("Free 5 MB.".into()), false);
        assert_eq!(both[0], "No room for events. Free 5 MB.");
        assert!(both[1].starts_with("The clock is unsynchronised. It reads 00:00 on 1 Jan 2000,"));
    }
}
