//! Records a weak supply, which is what most often ruins a card.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::manager::tell;
use super::readings::VoltageAlarm;
use crate::model::Event;
use crate::pipeline::Pipeline;

pub const EVENT_TYPE: &str = "sentinel:under_voltage";
const ADVICE: &str = "The Pi's power supply is too weak, which can ruin its card. Use the official supply, or a shorter and thicker cable.";
/// The kernel holds the alarm for two seconds.
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// The driver may load after Sentinel has started.
const SEEK_EVERY: Duration = Duration::from_secs(10);
/// A failing supply dips every few seconds, and each event is a write to the endangered card.
const REPEAT_AFTER: Duration = Duration::from_secs(6 * 60 * 60);

#[derive(Default)]
struct Dips {
    told_at: Option<Instant>,
}

impl Dips {
    fn is_news(&mut self, now: Instant) -> bool {
        let is_news = self.told_at.is_none_or(|told| now - told >= REPEAT_AFTER);
        if is_news {
            self.told_at = Some(now);
        }
        is_news
    }
}

pub async fn watch(pipeline: Pipeline) {
    let alarm = loop {
        match VoltageAlarm::find() {
            Some(alarm) => break alarm,
            None => sleep(SEEK_EVERY).await,
        }
    };
    let mut dips = Dips::default();
    loop {
        if alarm.is_raised() == Some(true) && dips.is_news(Instant::now()) {
            let _ = tell(&pipeline, Event::notice(EVENT_TYPE, ADVICE, pipeline.now())).await;
        }
        sleep(LOOK_EVERY).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_of_dips_gives_four_events() {
        let (mut dips, start) = (Dips::default(), Instant::now());
        let minutes = (0..24 * 60).filter(|m| dips.is_news(start + Duration::from_secs(m * 60)));
        assert_eq!(minutes.collect::<Vec<_>>(), [0, 360, 720, 1080]);
    }
}
