//! One contract: how it stands, its timeline and calendar, and its latest verdicts.

use std::ops::{ControlFlow, Range};

use askama::Template;
use axum::response::Response;
use smol_str::SmolStr;

use super::{Phase, Summary, find};
use crate::engine::{ContractStatus, Definition, DeviceStatus, Outlook};
use crate::language::{self, Body, Tense};
use crate::model::{
    ContractId, ContractSpec, History, InstanceId, Millis, Pattern, Selector, Time, Verdict,
    VerdictKind, VerdictQuery,
};
use crate::store::{Store, StoreError};
use crate::web::pages::away::is_resting;
use crate::web::pages::charts::{Calendar, Span, Subject, Timeline};
use crate::web::pages::events::QuickLog;
use crate::web::pages::habits::Habit;
use crate::web::pages::kit::{Clock, Form, Icon, Layout, Notice, RuleText, State, Tone, Visit};
use crate::web::pages::live::Topic;
use crate::web::pages::settings::HookLine;
use crate::web::pages::violations::FollowUp;
use crate::web::{ApiError, Path};

const MOST_LISTED: usize = 10;
/// How many verdicts are read for the timeline, which bounds the page's time.
const MOST_DRAWN: usize = 1_000;

#[derive(Template)]
#[template(path = "contracts/detail.html")]
struct DetailPage<'a> {
    visit: &'a Visit,
    clock: &'a Clock,
    id: ContractId,
    spec: &'a ContractSpec,
    summary: &'a Summary,
    reading: String,
    outlook: Option<Outlook>,
    /// What its guard waits for, while a standing contract is not watching.
    unwatched: Option<String>,
    /// With `FOR EACH`; the worst come first.
    devices: Option<Vec<(SmolStr, Summary)>>,
    /// The one whose history is shown.
    device: Option<SmolStr>,
    past: &'a Past,
    habit: Option<Habit>,
    hook: Option<HookLine>,
    quick_log: QuickLog,
    follow_up: FollowUp,
}

struct Past {
    summary: Summary,
    timeline: Timeline,
    /// The timeline leaves out the older verdicts in its range.
    partial: bool,
    calendar: Calendar,
    latest: Vec<Verdict>,
}

impl Past {
    /// `device` comes with whether its trouble goes on.
    fn read(
        store: &Store,
        (contract, definition): (&ContractStatus, &Definition),
        device: Option<(SmolStr, bool)>,
        range: Range<Time>,
        clock: &Clock,
    ) -> Result<Self, StoreError> {
        let (device, is_ongoing) = device.unzip();
        let subjects = Subject::of_rule(
            &definition.rule,
            definition.kind == VerdictKind::Open,
            device.as_deref(),
        );
        let query =
            VerdictQuery { contract: Some(definition.id), device, ..VerdictQuery::NEWEST_FIRST };
        let mut latest = Vec::new();
        store.scan_verdicts(&query, &mut |verdict| {
            latest.push(verdict.clone());
            let enough =
                latest.len() >= if verdict.at < range.start { MOST_LISTED } else { MOST_DRAWN };
            if enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        let is_ongoing = is_ongoing.unwrap_or(contract.status.ongoing());
        let timeline =
            Timeline::read(store, subjects, range, clock)?.with_verdicts(&latest, true, is_ongoing);
        let partial = latest.len() >= MOST_DRAWN;
        latest.truncate(MOST_LISTED);
        Ok(Self {
            summary: Summary::read(store, contract.clone(), (definition, None), clock)?,
            timeline,
            partial,
            calendar: Calendar::read(store, contract, definition, clock)?,
            latest,
        })
    }
}

pub async fn show(visit: Visit, Path(id): Path<ContractId>) -> Result<Layout, ApiError> {
    let (app, clock) = (&visit.app, &visit.clock);
    let found = find(app, id).await?;
    let definition =
        app.pipeline.definition(id).ok_or_else(|| ApiError::not_found("contract", id))?;
    let (rule, frequency) = (&definition.rule, found.contract.spec.frequency);
    let (statuses, own) =
        (app.pipeline.devices(id).await?, (found.clone(), definition.clone(), clock.clone()));
    let tiles = move |store: &Store| {
        let tile = |DeviceStatus { device, state, status }| {
            let of = ContractStatus { state, status, ..own.0.clone() };
            Summary::read(store, of, (&own.1, Some(&device)), &own.2)
                .map(|summary| (device, summary))
        };
        let tiles: Result<Vec<_>, _> = statuses.into_iter().map(tile).collect();
        Ok((tiles?, is_resting(store, &own.1)?))
    };
    let (mut devices, rests) = app.read(tiles).await?;
    devices.sort_by_key(|(_, own)| (Phase::of(&own.of), own.of.status.since.or(own.of.status.due)));
    let chosen =
        devices.iter().find(|(name, _)| visit.query.has("device", name)).or(devices.first());
    let chosen = chosen.map(|(name, own)| (name.clone(), own.of.status.ongoing()));

    let own = (
        found.clone(),
        definition.clone(),
        chosen.clone(),
        Span::of(&visit).up_to(clock.now),
        clock.clone(),
    );
    let past =
        app.read(move |store| Past::read(store, (&own.0, &own.1), own.2, own.3, &own.4)).await?;
    let phase = Phase::of(&found);
    let outlook = app.pipeline.outlooks(vec![id]).await?.pop().flatten();
    let is_unwatched = phase.is_active()
        && outlook.is_none()
        && rule.scope.is_none()
        && found.kind == VerdictKind::Standing;
    let habit = Habit::among(&visit, vec![definition.clone()]).await?.pop();
    // A reading needs a value, which a button cannot give.
    let subjects = Subject::of_rule(rule, frequency.is_some(), None);
    let is_reading = |one: &Selector| {
        subjects.iter().any(|subject| matches!(subject, Subject::Reading(name, _) if one.pattern.matches_type(name)))
    };
    let is_sensed = |name: &str| {
        let own = name.replace("DEVICE", chosen.as_ref().map_or("DEVICE", |(device, _)| device));
        app.by_hand.is_sensed(&own)
    };
    let hook = heartbeat_of(&definition).filter(|name| !is_sensed(name));
    let page = DetailPage {
        visit: &visit,
        clock,
        id,
        spec: &found.contract.spec,
        summary: &past.summary,
        reading: language::reading(rule, frequency),
        unwatched: rule
            .guard
            .as_ref()
            .filter(|_| is_unwatched)
            .map(|guard| language::fact(guard, true, Tense::Present)),
        outlook: outlook.filter(|_| phase.is_active() && phase != Phase::OnTime && !rests),
        devices: rule.scope.is_some().then_some(devices),
        device: chosen.map(|(name, _)| name),
        past: &past,
        hook: hook.map(|name| HookLine::of(&visit, "TOKEN", &name)),
        quick_log: QuickLog::of(
            &visit,
            rule.named_selectors(frequency.is_some())
                .into_iter()
                .filter(|one| habit.is_none() && !is_reading(one)),
        ),
        habit,
        follow_up: FollowUp::of(&visit, &id.into()),
    };
    Ok(visit.live_page(Topic::Events, &page.spec.name, &page))
}

/// The event type that is expected to follow itself. `DEVICE` stands for any device's name.
fn heartbeat_of(definition: &Definition) -> Option<SmolStr> {
    let rule = if definition.rule.scope.is_some() {
        &definition.rule.for_device("DEVICE")
    } else {
        &definition.rule
    };
    match &rule.body {
        Body::Expect {
            trigger: trigger @ Selector { pattern: Pattern::Type(name), comparison: None },
            goal,
            ..
        } => goal.counts().iter().any(|count| count.selector == *trigger).then(|| name.clone()),
        _ => None,
    }
}

pub async fn forget_device(
    visit: Visit,
    Path(id): Path<ContractId>,
    form: Form,
) -> Result<Response, ApiError> {
    visit.app.pipeline.forget_device(id, form.get("device").to_owned()).await?;
    Ok(Notice::SAVED.redirect(&format!("/contracts/{id}#devices")))
}

impl DetailPage<'_> {
    fn follow_up_of(&self, device: &SmolStr) -> FollowUp {
        FollowUp::of(self.visit, &InstanceId { contract: self.id, device: Some(device.clone()) })
    }

    fn settings(&self) -> Vec<(&'static str, String)> {
        let spec = self.spec;
        let when = |time: Option<_>| time.map(|time| self.clock.when(time));
        let channels =
            if spec.channels.is_empty() { "all".into() } else { spec.channels.join(", ") };
        let settings = [
            ("Message", spec.violation_message.clone()),
            ("Priority", Some(spec.priority.name().to_owned())),
            ("Channels", Some(channels)),
            ("Frequency", spec.frequency.map(|frequency| frequency.name().to_owned())),
            ("Last run", when(self.summary.of.contract.last_run_date)),
            ("Next run", when(spec.next_run_date)),
            ("Starts", when(spec.start_time)),
            ("Ends", when(spec.end_time)),
            ("Warns before", spec.warn_before.map(Millis::spoken)),
            ("Cooldown", spec.cooldown.map(Millis::spoken)),
            ("Reminds every", spec.remind_every.map(Millis::spoken)),
            ("Polls every", spec.poll_every.map(Millis::spoken)),
        ];
        settings.into_iter().filter_map(|(label, value)| Some((label, value?))).collect()
    }
}
