//! Whether the broker, the sensors and the channels work, in a sentence each.

use crate::web::App;
use crate::web::pages::kit::{State, Tone, counted};
use crate::web::pages::{broker, notifications, sensors};

pub struct Health {
    pub name: &'static str,
    pub link: &'static str,
    pub state: State,
    pub sentence: String,
}

pub fn gather(app: &App) -> Vec<Health> {
    let sensors = app.sensors.list().into_iter();
    let sensors: Vec<_> = sensors.map(|one| (sensors::state_of(&one), one.spec.name)).collect();
    let channels = app.notifier.channels().into_iter();
    let channels = channels.map(|one| (notifications::state_of(&one), one.spec.name)).collect();
    let no_sensor = "None yet. Add one to hear from a door, a plug or a button.";
    let no_channel = "None yet, so nobody is told of a violation.";
    let parts = [
        ("Broker", "/broker", broker::standing(app)),
        match app.devices.counts() {
            (watched @ 1.., _) if sensors.is_empty() => (
                "Devices",
                "/devices",
                (
                    State::new(Tone::Good, "Watched"),
                    format!("{} watched.", counted(watched, "device")),
                ),
            ),
            _ => ("Sensors", "/sensors", worst(sensors, "sensor", no_sensor)),
        },
        ("Channels", "/notifications", worst(channels, "channel", no_channel)),
    ];
    parts
        .into_iter()
        .map(|(name, link, (state, sentence))| Health { name, link, state, sentence })
        .collect()
}

fn worst(parts: Vec<(State, String)>, noun: &str, if_none: &str) -> (State, String) {
    let all = counted(parts.len(), noun);
    match parts.into_iter().min_by_key(|(state, _)| state.tone) {
        None => (State::new(Tone::Idle, "None"), if_none.to_owned()),
        Some((state, name)) if state.tone < Tone::Good => {
            (state, format!("{all}. {name}: {}.", state.word.to_lowercase()))
        }
        Some((state, _)) => (state, format!("{all}, with no fault.")),
    }
}
