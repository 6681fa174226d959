//! The contract editor. Its script posts the same form to the same place as its buttons do.

mod backtest;
mod builder;
mod check;
mod draft;
mod words;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use askama::Template;
use axum::response::{IntoResponse, Response};

use self::backtest::BacktestView;
use self::check::Check;
use self::words::{
    BACKTEST_DAYS, EACH, FREQUENCIES, GRAMMAR, HOURS, JOINS, LASTING, NEEDS, PERIODS, PRIORITIES,
    SHAPES, WATCH, WINDOWS,
};
use super::contracts;
use super::kit::{
    Clock, Form, Icon, KEYWORDS, Layout, Notice, Prose, RuleText, State, Visit, counted,
};
use crate::engine::{RECIPES, Recipe};
use crate::language;
use crate::model::{Contract, ContractId, ContractSpec, FieldType, Frequency, Invalid, Pattern};
use crate::web::{ApiError, App, Path};

/// How many event types are offered for completion.
const MOST_OFFERED: usize = 500;

#[derive(Template)]
#[template(path = "editor/page.html")]
struct EditorPage<'a> {
    title: &'a str,
    action: String,
    back: String,
    clock: &'a Clock,
    form: Form,
    check: Check,
    beyond_builder: bool,
    backtest: Option<Result<BacktestView, ApiError>>,
    recipes: &'static [Recipe],
    channels: Vec<String>,
    event_types: Vec<String>,
}

/// Starts blank, or from `?template=`, `?copy=`, `?when=`, or `?name=` and `?conditions=`.
pub async fn new(visit: Visit) -> Result<Layout, ApiError> {
    let recipe = RECIPES.iter().find(|recipe| recipe.key == visit.query.get("template"));
    let spec = match (recipe, visit.query.number("copy")?) {
        (Some(recipe), _) => recipe.spec(visit.clock.now, &visit.clock.zone),
        (None, Some(id)) => {
            let spec = contracts::find(&visit.app, id).await?.contract.spec;
            ContractSpec { name: format!("{} (copy)", spec.name), ..spec }
        }
        (None, None) => ContractSpec::new(visit.query.get("name"), visit.query.get("conditions")),
    };
    let mut form = draft::form_of(&spec, &visit.clock);
    if let Some(event_type) = visit.query.filled("when") {
        builder::start_from(&mut form, event_type);
    }
    Ok(show(&visit, None, form, false).await)
}

pub async fn edit(visit: Visit, Path(id): Path<ContractId>) -> Result<Layout, ApiError> {
    let stored = contracts::find(&visit.app, id).await?.contract;
    let form = draft::form_of(&stored.spec, &visit.clock);
    Ok(show(&visit, Some(&stored), form, false).await)
}

pub async fn create(visit: Visit, form: Form) -> Response {
    submit(&visit, None, form).await
}

pub async fn update(
    visit: Visit,
    Path(id): Path<ContractId>,
    form: Form,
) -> Result<Response, ApiError> {
    let stored = contracts::find(&visit.app, id).await?.contract;
    Ok(submit(&visit, Some(&stored), form).await)
}

async fn submit(visit: &Visit, stored: Option<&Contract>, mut form: Form) -> Response {
    let from_builder = draft::settle_rule(&mut form);
    if form.filled("step").is_none() && form.filled("fix").is_none() {
        match save(visit, stored, &form, from_builder).await {
            Ok(id) => return Notice::SAVED.redirect(&format!("/contracts/{id}")),
            Err(error) => form = form.refused(error),
        }
    }
    show(visit, stored, form, from_builder).await.into_response()
}

async fn save(
    visit: &Visit,
    stored: Option<&Contract>,
    form: &Form,
    from_builder: bool,
) -> Result<ContractId, ApiError> {
    if from_builder && builder::write(form).is_none() {
        let message = "The sentence is unfinished, so the rule has not changed. \
            Fill in its blanks, or save again to keep the rule as its text has it.";
        return Err(Invalid::new(message).into());
    }
    let spec = draft::spec_of(form, stored.map(|stored| &stored.spec), &visit.clock)?;
    visit.app.notifier.check_channels(&spec)?;
    let saved = visit.app.pipeline.save_contract(stored.map(|stored| stored.id), spec).await?;
    Ok(saved.contract.id)
}

async fn show(
    visit: &Visit,
    stored: Option<&Contract>,
    mut form: Form,
    from_builder: bool,
) -> Layout {
    let app = &visit.app;
    let mut seen = app.pipeline.store().event_types();
    seen.sort_unstable_by_key(|seen| Reverse(seen.last));
    let promised = promised_types(app);
    let mut known = HashSet::new();
    let seen =
        seen.iter().map(|seen| seen.name.as_str()).chain(promised.iter().map(String::as_str));
    let seen: Vec<&str> = seen.filter(|name| known.insert(*name)).collect();
    let others = Arc::clone(&app.pipeline.definitions().borrow());
    let spec =
        draft::spec_to_try(&form, stored.map(|stored| stored.spec.name.as_str()), &visit.clock);
    let mut check = Check::of(form.get("conditions"), spec.clone(), &seen, &others);
    if let (Some(_), Ok(spec)) = (&check.rule, &spec) {
        check
            .advice
            .splice(..0, crate::web::notes::of(app, spec.clone()).await.unwrap_or_default());
    }
    let beyond_builder = !from_builder && !follow_text(&mut form);
    draft::remember(&mut form);
    if form.filled("days").is_none() {
        form.set("days", backtest::USUAL_DAYS.to_string());
    }
    let wants_backtest = matches!(form.get("step"), "backtest" | "try");
    let backtest = match (&check.rule, spec) {
        (Some(rule), Ok(spec)) if wants_backtest => {
            Some(BacktestView::run(visit, spec, rule, &form).await)
        }
        _ => None,
    };
    let page = EditorPage {
        title: if stored.is_some() { "Edit contract" } else { "New contract" },
        action: stored.map_or("/contracts".into(), |one| format!("/contracts/{}/edit", one.id)),
        back: stored.map_or("/contracts".into(), |one| format!("/contracts/{}", one.id)),
        clock: &visit.clock,
        recipes: if stored.is_some() { &[] } else { RECIPES },
        channels: channel_names(app, &form),
        event_types: offered(&seen),
        form,
        check,
        beyond_builder,
        backtest,
    };
    visit.page(page.title, &page).status(page.form.status)
}

/// Makes the builder say what the text does, and answers false when it cannot.
fn follow_text(form: &mut Form) -> bool {
    let frequency = Frequency::ALL.into_iter().find(|one| one.name() == form.get("frequency"));
    match language::parse(form.get("conditions")) {
        Ok(rule)
            if rule.trigger().is_some()
                || frequency.is_some()
                || matches!(rule.body, language::Body::Never(_)) =>
        {
            builder::fill(form, &rule, frequency)
        }
        _ => true,
    }
}

/// Those that sensors and watched devices give, whether or not one has come yet.
fn promised_types(app: &App) -> Vec<String> {
    let sensors =
        app.sensors.list().into_iter().filter(|one| one.spec.mapping.device_from.is_none());
    let of_devices = app.devices.promised_events().into_iter().map(|event| event.event_type.into());
    sensors.flat_map(|one| one.event_types).chain(of_devices).collect()
}

fn offered(seen: &[&str]) -> Vec<String> {
    let written = |name: &&str| language::selector_text(&Pattern::named(name).into());
    seen.iter().take(MOST_OFFERED).map(written).collect()
}

/// Those that exist, and any other that the contract names, so that saving does not drop it.
fn channel_names(app: &App, form: &Form) -> Vec<String> {
    let existing = app.notifier.channels().into_iter().map(|channel| channel.spec.name);
    let named = form.all("channels").filter(|name| !name.is_empty()).map(str::to_owned);
    let mut names: Vec<String> = existing.chain(named).collect();
    names.sort();
    names.dedup();
    names
}
