//! Between a contract and the editor's form.

use serde_json::json;

use super::builder;
use crate::language;
use crate::model::{ContractSpec, FieldType, Invalid, Time, with_zone};
use crate::web::pages::kit::{Clock, Form};

pub fn form_of(spec: &ContractSpec, clock: &Clock) -> Form {
    let mut form = Form::from_json(&json!(spec));
    for (name, _) in ContractSpec::FIELDS.iter().filter(|(_, written)| *written == FieldType::Time)
    {
        let time = Time::parse(form.get(name), &clock.zone);
        let shown = time.map(|time| clock.input(time)).unwrap_or_default();
        form.set(&format!("shown_{name}"), &shown);
        form.set(name, shown);
    }
    form.set("away", (rests_while_away(&spec.conditions) == Some(true)).to_string());
    builder::clear(&mut form);
    form
}

/// A field that the form lacks keeps its `stored` value. So does a time that was left alone,
/// because the stored one is finer and may have moved on.
pub fn spec_of(
    form: &Form,
    stored: Option<&ContractSpec>,
    clock: &Clock,
) -> Result<ContractSpec, Invalid> {
    let mut fields = stored.map_or(json!({}), |stored| json!(stored));
    let sent = |name: &str| form.all(name).next().is_some();
    if sent("frequency") && fields["frequency"].as_str() != form.filled("frequency") {
        fields["next_run_date"].take();
    }
    for (name, written) in ContractSpec::FIELDS.iter().filter(|(name, _)| sent(name)) {
        let untouched = stored.is_some() && form.get(name) == form.get(&format!("shown_{name}"));
        fields[name] = match written {
            FieldType::Time if untouched => continue,
            FieldType::Switch => form.is_on(name).into(),
            FieldType::List => form.all(name).filter(|item| !item.is_empty()).collect(),
            FieldType::Number => json!(form.number::<u32>(name)?),
            _ => form.get(name).trim().into(),
        };
    }
    with_zone(&clock.zone, || ContractSpec::from_json(fields))
}

/// Only the fields that decide verdicts, so that a half-filled form can be tried.
pub fn spec_to_try(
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
        "check" | "away" => false,
        _ => text_untouched && built(form) != form.get("built"),
    };
    if from_builder && let Some(written) = builder::write(form) {
        form.set("conditions", written.rule);
        form.set("frequency", written.frequency);
    }
    settle_away(form, from_builder);
    from_builder
}

fn rests_while_away(text: &str) -> Option<bool> {
    language::parse(text).ok().map(|rule| rule.rests_while_away())
}

/// Makes the tick and the guard agree, by whichever was changed. The text is left alone while it is being typed.
fn settle_away(form: &mut Form, from_builder: bool) {
    let Ok(rule) = language::parse(form.get("conditions")) else { return };
    let (has_it, had_it) =
        (rule.rests_while_away(), rests_while_away(form.get("shown")) == Some(true));
    let is_typing = matches!(form.get("step"), "check" | "backtest");
    if has_it != had_it && (has_it || !from_builder) && !form.has("step", "away") {
        form.set("away", has_it.to_string());
    } else if has_it != form.is_on("away") && !is_typing {
        form.set("conditions", rule.resting_while_away(!has_it).to_string());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Frequency, Millis, TimeZone};

    #[test]
    fn saving_changes_only_the_fields_that_the_form_has() {
        let clock = Clock { now: Time::YEAR_2000, zone: TimeZone::UTC };
        let stored = ContractSpec {
            frequency: Some(Frequency::Daily),
            next_run_date: Some(Time::YEAR_2000 + Millis(1_234)),
            channels: vec!["Phone".into()],
            max_reminders: Some(2),
            enabled: false,
            ..ContractSpec::new("Walk", "walk")
        };
        let saved = |form: &Form| spec_of(form, Some(&stored), &clock).unwrap();
        assert_eq!(saved(&form_of(&stored, &clock)), stored);
        let renamed = ContractSpec { name: "Run".into(), ..stored.clone() };
        assert_eq!(saved(&Form::parse(b"name=Run")), renamed);
        let cleared = saved(&Form::parse(b"channels=&max_reminders=&frequency=&enabled=true"));
        assert_eq!(cleared, ContractSpec::new("Walk", "walk"));
    }
}
