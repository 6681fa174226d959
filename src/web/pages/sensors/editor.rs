//! The form that adds or changes a sensor, and tries it on what the device says.

use std::time::Duration;

use askama::Template;
use axum::response::{IntoResponse, Response, sse};
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use serde_json::{Map, Value, json};

use super::HOME;
use crate::model::{EventInput, Invalid};
use crate::sensors::{Heard, Preset, SensorId, first_heard};
use crate::web::pages::kit::{Form, Icon, Layout, Notice, Prose, Visit};
use crate::web::{ApiError, LiveStream, Path};

const LISTEN_FOR: Duration = Duration::from_secs(10);
const MOST_HEARD: usize = 20;

const TEXT_FIELDS: [&str; 21] = [
    "name",
    "kind",
    "run",
    "topic",
    "pull",
    "debounce",
    "chip",
    "url",
    "tcp",
    "interval",
    "timeout",
    "field",
    "event",
    "when",
    "first",
    "each",
    "change_field",
    "time_field",
    "time_zone",
    "device_from",
    "repeat_gap",
];
/// The fields that hold a pair on each line, and what stands between its halves.
const PAIR_FIELDS: [(&str, &str); 3] = [("map", " = "), ("match", " = "), ("headers", ": ")];
const FINE_FIELDS: [&str; 10] = [
    "device_from",
    "time_zone",
    "match",
    "each",
    "change_field",
    "time_field",
    "repeat_gap",
    "min_change",
    "scale",
    "tags",
];

const PULLS: &[(&str, &str)] = &[("up", "Up"), ("down", "Down"), ("none", "None")];
const WHENS: &[(&str, &str)] =
    &[("change", "When the value changes"), ("every", "For every message")];
const FIRSTS: &[(&str, &str)] =
    &[("change", "Counts as a change"), ("ignore", "Is only remembered")];
const RUNS: &[(&str, &str)] =
    &[("always", "Always"), ("on_demand", "Only while a contract needs it")];

#[derive(Template)]
#[template(path = "sensors/editor.html")]
struct SensorPage<'a> {
    title: &'a str,
    help: Option<&'a str>,
    form: Form,
    heard: Option<Result<Vec<Heard>, ApiError>>,
}

impl SensorPage<'_> {
    fn of(id: Option<SensorId>, form: Form) -> Self {
        let title = if id.is_some() { "Edit sensor" } else { "New sensor" };
        Self { title, help: None, form, heard: None }
    }

    fn shown(&self, visit: &Visit) -> Layout {
        visit.page(self.title, self).status(self.form.status)
    }
}

fn form_of(definition: &Value) -> Form {
    let mut form = Form::from_json(definition).with_pin_on_header();
    form.set("tags", form.all("tags").collect::<Vec<_>>().join(", "));
    for (name, between) in PAIR_FIELDS {
        let line = |(key, value): (&String, &Value)| match value {
            Value::String(text) => format!("{key}{between}{text}\n"),
            other => format!("{key}{between}{other}\n"),
        };
        form.set(
            name,
            definition[name].as_object().into_iter().flatten().map(line).collect::<String>(),
        );
    }
    form
}

/// `stored` is the definition that the form was filled from, or null.
fn definition(form: &Form, stored: &Value) -> Result<Map<String, Value>, Invalid> {
    let mut fields = form.to_json(&TEXT_FIELDS);
    let mut set = |name: &str, value: Option<Value>| {
        fields.extend(value.map(|value| (name.to_owned(), value)))
    };
    set("enabled", Some(form.is_on("enabled").into()));
    set("pin", form.has("kind", "gpio").then(|| form.pin()).transpose()?.map(Value::from));
    set("tags", form.filled("tags").map(|tags| EventInput::split_tags(tags).into()));
    for name in ["min_change", "scale"] {
        set(name, form.number::<f64>(name)?.map(Value::from));
    }
    for (name, between) in PAIR_FIELDS {
        let pairs = form.pairs(name, between)?;
        set(name, (!pairs.is_empty()).then(|| pairs.into_iter().collect()));
    }
    // Text cannot say all that these can hold, so one that was left alone stays as it is.
    let shown = form_of(stored);
    for name in ["map", "match", "tags"] {
        if let Some(value) = stored.get(name).filter(|_| form.get(name) == shown.get(name)) {
            fields.insert(name.to_owned(), value.clone());
        }
    }
    Ok(fields)
}

/// Starts from `?preset=` and `?name=`, or blank for `?kind=`.
pub async fn new(visit: Visit) -> Result<Layout, ApiError> {
    let preset = visit.query.filled("preset").map(Preset::find).transpose()?;
    let kind = ["gpio", "poll", "hook"].into_iter().find(|kind| visit.query.has("kind", kind));
    let mut form = form_of(&match preset {
        Some(preset) => preset.draft(visit.query.filled("name").unwrap_or(preset.example)),
        None => json!({"kind": kind.unwrap_or("mqtt")}),
    });
    form.set("enabled", "true");
    form.set("run", if form.has("kind", "poll") { "on_demand" } else { "always" });
    Ok(SensorPage { help: preset.map(|preset| preset.help), ..SensorPage::of(None, form) }
        .shown(&visit))
}

pub async fn edit(visit: Visit, Path(id): Path<SensorId>) -> Result<Layout, ApiError> {
    let form = form_of(&json!(visit.app.sensors.get(id)?.spec));
    Ok(SensorPage::of(Some(id), form).shown(&visit))
}

pub async fn create(visit: Visit, form: Form) -> Response {
    submit(&visit, None, form).await
}

pub async fn update(visit: Visit, Path(id): Path<SensorId>, form: Form) -> Response {
    submit(&visit, Some(id), form).await
}

fn stored(visit: &Visit, id: Option<SensorId>) -> Value {
    json!(id.and_then(|id| visit.app.sensors.get(id).ok()).map(|sensor| sensor.spec))
}

async fn listen(
    visit: &Visit,
    id: Option<SensorId>,
    form: &Form,
) -> Result<BoxStream<'static, Heard>, ApiError> {
    let mut fields = definition(form, &stored(visit, id))?;
    fields.extend(id.map(|id| ("id".to_owned(), id.into())));
    Ok(visit.app.sensors.listen(fields.into()).await?)
}

#[derive(Template)]
#[template(path = "sensors/heard.html")]
struct HeardMessage<'a> {
    message: &'a Heard,
}

/// Sends each message as a piece of HTML in a JSON string, until the browser hangs up.
pub async fn keep_listening(
    live: LiveStream,
    visit: Visit,
    form: Form,
) -> Result<Response, ApiError> {
    let piece = |message| {
        sse::Event::default()
            .data(json!(HeardMessage { message: &message }.to_string()).to_string())
    };
    Ok(live.respond(listen(&visit, None, &form).await?.map(piece)))
}

async fn submit(visit: &Visit, id: Option<SensorId>, form: Form) -> Response {
    let (sensors, stored) = (&visit.app.sensors, stored(visit, id));
    if form.has("step", "listen") {
        let listened = async {
            Ok(first_heard(listen(visit, id, &form).await?, LISTEN_FOR, MOST_HEARD).await)
        };
        let heard = Some(listened.await);
        return SensorPage { heard, ..SensorPage::of(id, form) }.shown(visit).into_response();
    }
    let saved =
        async { Ok::<_, ApiError>(sensors.save(id, definition(&form, &stored)?.into()).await?) };
    match saved.await {
        Ok(_) => Notice::SAVED.redirect(HOME),
        Err(error) => SensorPage::of(id, form.refused(error)).shown(visit).into_response(),
    }
}
