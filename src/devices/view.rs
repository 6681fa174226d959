//! A device, as the API and the pages show it.

use serde::Serialize;
use utoipa::ToSchema;

use super::known::Known;
use crate::model::Time;

#[derive(Serialize, ToSchema)]
#[schema(as = Device)]
pub struct DeviceView {
    /// What its events are named after.
    pub name: String,
    pub title: String,
    /// `zigbee2mqtt`, `home_assistant` or `tasmota`.
    pub via: String,
    pub model: Option<String>,
    pub watched: bool,
    pub last_seen: Option<Time>,
    pub signals: Vec<SignalView>,
    /// Why it, or a part of it, cannot be read.
    pub problem: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = DeviceSignal)]
pub struct SignalView {
    pub event_types: Vec<String>,
    pub unit: Option<String>,
    /// A number, or the word for a state.
    pub last_value: Option<String>,
}

impl DeviceView {
    /// What is known of it, as in ("battery", "9 %") and ("", "open").
    pub fn values(&self) -> impl Iterator<Item = (String, String)> {
        self.signals.iter().filter_map(|signal| {
            let value = signal.last_value.as_ref()?;
            let own = signal.event_types.first()?.strip_prefix(&self.name)?;
            let (gang, word) = own.rsplit_once(':')?;
            let word = if value.parse::<f64>().is_ok() { word } else { "" };
            let unit = signal.unit.as_ref().map(|unit| format!(" {unit}")).unwrap_or_default();
            Some((
                format!("{gang} {word}").replace([':', '_'], " ").trim().to_owned(),
                format!("{value}{unit}"),
            ))
        })
    }

    pub(super) fn of(
        name: String,
        Known { device, watched, last_seen, heard, .. }: &Known,
    ) -> Self {
        let signals = device.signals.iter().map(|signal| {
            let said = heard.get(&signal.key()).and_then(|value| signal.meaning.said_by(value));
            SignalView {
                event_types: signal
                    .meaning
                    .words()
                    .iter()
                    .map(|word| format!("{name}{}:{word}", signal.gang))
                    .collect(),
                unit: signal.meaning.unit().map(str::to_owned),
                last_value: said
                    .map(|(word, number)| number.map_or(word, |number| number.to_string())),
            }
        });
        Self {
            signals: signals.collect(),
            name,
            title: device.title.clone(),
            via: device.via.clone(),
            model: device.model.clone(),
            watched: *watched,
            last_seen: *last_seen,
            problem: device.problem.clone(),
        }
    }
}
