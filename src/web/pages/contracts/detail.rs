//! One contract: how it stands, its timeline and calendar, and its latest verdicts.

use std::ops::ControlFlow;

use askama::Template;
use axum::response::Response;

use super::{Phase, Summary, find};
use crate::engine::{ContractStatus, DeviceStatus, Outlook};
use crate::language::{self, Tense};
use crate::model::{
    ContractId, ContractSpec, History, InstanceId, Millis, Selector, Verdict, VerdictKind,
    VerdictQuery,
};
use crate::store::{Store, StoreError};
use crate::web::pages::charts::{Calendar, Timeline};
use crate::web::pages::events::QuickLog;
use crate::web::pages::kit::{Clock, Form, Icon, Layout, Notice, RuleText, State, Tone, Visit};
use crate::web::pages::live::Topic;
use crate::web::pages::violations::FollowUp;
use crate::web::{ApiError, Path};

const SPANS: [(&str, &str); 3] = [("1", "Day"), ("7", "Week"), ("30", "Month")];
const USUAL_SPAN: &str = "7";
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
    /// With `FOR EACH`; those in trouble come first.
    devices: Option<Vec<DeviceStatus>>,
    span: &'a str,
    past: Past,
    quick_log: QuickLog,
    follow_up: FollowUp,
}

struct Past {
    timeline: Timeline,
    /// The timeline leaves out the older verdicts in its range.
    partial: bool,
    calendar: Calendar,
    latest: Vec<Verdict>,
}

impl Past {
    fn read(
        store: &Store,
        (contract, is_guarded): (&ContractStatus, bool),
        selectors: &[Selector],
        length: Millis,
        clock: &Clock,
    ) -> Result<Self, StoreError> {
        let (id, start) = (contract.contract.id, clock.now - length);
        let mut timeline = Timeline::new(start..clock.now, clock);
        timeline.read_lanes(store, selectors)?;
        let query = VerdictQuery { contract: Some(id), ..VerdictQuery::NEWEST_FIRST };
        let (mut latest, mut read) = (Vec::new(), 0);
        store.scan_verdicts(&query, &mut |verdict| {
            read += 1;
            timeline.add(verdict, true);
            if read <= MOST_LISTED {
                latest.push(verdict.clone());
            }
            let enough = read >= MOST_DRAWN || (read >= MOST_LISTED && verdict.at < start);
            if enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        let calendar = Calendar::read(store, contract, is_guarded, clock)?;
        Ok(Self { timeline, partial: read >= MOST_DRAWN, calendar, latest })
    }
}

pub async fn show(visit: Visit, Path(id): Path<ContractId>) -> Result<Layout, ApiError> {
    let (app, clock) = (&visit.app, visit.clock.clone());
    let found = find(app, id).await?;
    let frequency = found.contract.spec.frequency;
    let rule = language::parse(&found.contract.spec.conditions).map_err(ApiError::internal)?;
    let selectors = rule.named_selectors(frequency.is_some());
    let quick_log = QuickLog::of(&visit, selectors.clone());
    let span = SPANS.into_iter().map(|(days, _)| days).find(|days| visit.query.has("days", days));
    let span = span.unwrap_or(USUAL_SPAN);
    let length = Millis::DAY.times(span.parse().unwrap_or(1));

    let (contract, is_guarded) = (found.clone(), rule.guard.is_some());
    let past = app
        .read(move |store| Past::read(store, (&contract, is_guarded), &selectors, length, &clock))
        .await?;
    let active = Phase::of(&found).is_active();
    let outlook = app.pipeline.outlooks(vec![id]).await?.pop().flatten().filter(|_| active);
    let mut devices = app.pipeline.devices(id).await?;
    devices.sort_by_key(|one| (!one.status.ongoing(), one.status.kept != Some(false)));
    let summary = Summary::new(found, &visit.clock);
    let page = DetailPage {
        visit: &visit,
        clock: &visit.clock,
        id,
        spec: &summary.of.contract.spec,
        summary: &summary,
        reading: language::reading(&rule, frequency),
        unwatched: rule
            .guard
            .as_ref()
            .filter(|_| {
                active
                    && outlook.is_none()
                    && rule.scope.is_none()
                    && summary.of.kind == VerdictKind::Standing
            })
            .map(|guard| language::fact(guard, true, Tense::Present)),
        outlook,
        devices: rule.scope.is_some().then_some(devices),
        span,
        past,
        quick_log,
        follow_up: FollowUp::of(&visit, &id.into()),
    };
    Ok(visit.live_page(Topic::Events, &page.spec.name, &page))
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
    fn follow_up_of(&self, device: &DeviceStatus) -> FollowUp {
        FollowUp::of(
            self.visit,
            &InstanceId { contract: self.id, device: Some(device.device.clone()) },
        )
    }

    fn summary_of(&self, device: &DeviceStatus) -> Summary {
        Summary::new(
            ContractStatus {
                state: device.state,
                status: device.status,
                ..self.summary.of.clone()
            },
            self.clock,
        )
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
