//! Between a contract and the editor's form.

use serde_json::json;

use super::builder;
use crate::model::{ContractSpec, Invalid, Time, with_zone};
use crate::web::pages::kit::{Clock, Form};

const TEXT_FIELDS: [&str; 14] = [
    "name",
    "description",
    "conditions",
    "trigger_event",
    "frequency",
    "violation_message",
    "start_time",
    "end_time",
    "next_run_date",
    "poll_every",
    "priority",
    "cooldown",
    "remind_every",
    "warn_before",
];

fn times(spec: &mut ContractSpec) -> [(&'static str, &mut Option<Time>); 3] {
    [
        ("start_time", &mut spec.start_time),
        ("end_time", &mut spec.end_time),
        ("next_run_date", &mut spec.next_run_date),
    ]
}

pub fn form_of(mut spec: ContractSpec, clock: &Clock) -> Form {
    let mut form = Form::from_json(&json!(spec));
    for (name, time) in times(&mut spec) {
        let shown = time.map(|time| clock.input(time)).unwrap_or_default();
        form.set(&format!("shown_{name}"), &shown);
        form.set(name, shown);
    }
    builder::clear(&mut form);
    form
}

/// A time that was left alone keeps its `stored` value, which is finer and may have moved on.
pub fn spec_of(
    form: &Form,
    stored: Option<ContractSpec>,
    clock: &Clock,
) -> Result<ContractSpec, Invalid> {
    let fields = form.to_json(&TEXT_FIELDS).into();
    let mut spec = with_zone(&clock.zone, || ContractSpec::from_json(fields))?;
    spec.channels = form.all("channels").map(str::to_owned).collect();
    spec.max_reminders = form.number("max_reminders")?;
    // The editor leaves an unticked box out. A script that leaves it out wants the default.
    let from_editor = form.all("shown").next().is_some();
    spec.enabled = form.is_on("enabled") || !(from_editor || form.filled("enabled").is_some());
    if let Some(mut stored) = stored {
        if stored.frequency != spec.frequency {
            stored.next_run_date = None;
        }
        for ((name, time), (_, before)) in times(&mut spec).into_iter().zip(times(&mut stored)) {
            if form.get(name) == form.get(&format!("shown_{name}")) {
                *time = *before;
            }
        }
    }
    Ok(spec)
}

/// Only the fields that decide verdicts, so that a half-filled form can be tried.
pub fn trial_of(
    form: &Form,
    stored_name: Option<&str>,
    clock: &Clock,
) -> Result<ContractSpec, Invalid> {
    let mut fields = form.to_json(&["conditions", "frequency", "next_run_date"]);
    if form.filled("frequency").is_none() {
        fields.remove("next_run_date");
    }
    fields.insert("name".into(), stored_name.unwrap_or("This contract").into());
    with_zone(&clock.zone, || ContractSpec::from_json(fields.into()))
}

fn built(form: &Form) -> String {
    builder::write(form).map(|new| format!("{} {}", new.frequency, new.rule)).unwrap_or_default()
}

/// Notes what the builder and the text say now, to tell later which of them was changed.
pub fn remember(form: &mut Form) {
    form.set("built", built(form));
    form.set("shown", form.get("conditions").to_owned());
}

/// Takes the rule from the fix or the builder that was used, and says whether it was the builder.
pub fn settle_rule(form: &mut Form) -> bool {
    if let Some(fix) = form.filled("fix").map(str::to_owned) {
        form.set("conditions", fix);
        return false;
    }
    let text_untouched = form.get("conditions").trim() == form.get("shown").trim();
    let from_builder = match form.get("step") {
        "build" => true,
        "check" => false,
        _ => text_untouched && built(form) != form.get("built"),
    };
    if from_builder && let Some(written) = builder::write(form) {
        form.set("conditions", written.rule);
        form.set("frequency", written.frequency);
    }
    from_builder
}
