//! The list of sensors, with how each is doing.

pub mod editor;

use askama::Template;
use axum::extract::State as AppState;
use axum::response::Response;

use super::confirm::Confirmation;
use super::kit::{Clock, Icon, Layout, Notice, Prose, State, Tone, Visit};
use super::live::Topic;
use crate::sensors::{PRESETS, SensorId, SensorState, SensorView, Source, Target};
use crate::web::{ApiError, App, Path};

const HOME: &str = "/sensors";
const MOST_NAMED: usize = 5;

#[derive(Template)]
#[template(path = "sensors/list.html")]
struct SensorsPage<'a> {
    visit: &'a Visit,
    clock: &'a Clock,
    sensors: Vec<SensorView>,
    presets: Vec<(&'static str, &'static str)>,
}

pub fn state_of(sensor: &SensorView) -> State {
    match sensor.state {
        SensorState::Running
            if sensor.last_heard.or(sensor.last_seen).is_none()
                && matches!(sensor.spec.source, Source::Mqtt { .. } | Source::Hook) =>
        {
            State::new(Tone::Idle, "Nothing heard yet")
        }
        SensorState::Running => State::new(Tone::Good, "Running"),
        SensorState::Waiting => State::new(Tone::Busy, "Waiting"),
        SensorState::Stopping => State::new(Tone::Busy, "Stopping"),
        SensorState::Failing => State::new(Tone::Bad, "Failing"),
        SensorState::Idle => State::new(Tone::Idle, "Not needed"),
        SensorState::Disabled => State::paused("Off"),
    }
}

fn source(sensor: &SensorView) -> String {
    match &sensor.spec.source {
        Source::Gpio(gpio) => format!("GPIO{}", gpio.pin),
        Source::Mqtt { topic } => topic.clone(),
        Source::Hook => format!("/in/TOKEN/{}", sensor.spec.name),
        Source::Poll(poll) => match &poll.target {
            Target::Url { url: place, .. }
            | Target::Tcp { tcp: place }
            | Target::File { file: place } => place.clone(),
        },
        Source::Command { command, .. } => command.concat(),
    }
}

pub async fn list(visit: Visit) -> Layout {
    let page = SensorsPage {
        visit: &visit,
        clock: &visit.clock,
        sensors: visit.app.sensors.list(),
        presets: PRESETS.iter().map(|preset| (preset.key, preset.title)).collect(),
    };
    visit.live_page(Topic::Events, "Sensors", &page)
}

pub async fn confirm_delete(visit: Visit, Path(id): Path<SensorId>) -> Result<Layout, ApiError> {
    let name = visit.app.sensors.get(id)?.spec.name;
    let consequence = "It will report no more events. Those it has reported are kept.";
    Ok(Confirmation::of_deleting(&name, consequence, HOME.to_owned()).page(&visit))
}

pub async fn delete(
    AppState(app): AppState<App>,
    Path(id): Path<SensorId>,
) -> Result<Response, ApiError> {
    app.sensors.delete(id).await?;
    Ok(Notice::DELETED.redirect(HOME))
}
