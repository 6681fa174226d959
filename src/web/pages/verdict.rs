//! One verdict with its evidence. Messages link here.

use askama::Template;

use super::charts::Timeline;
use super::kit::{Clock, Icon, Layout, RuleText, State, Tone, Visit};
use super::live::Topic;
use super::violations::FollowUp;
use crate::model::{Millis, Selector, Verdict, VerdictId};
use crate::web::{ApiError, Path};

#[derive(Template)]
#[template(path = "verdict.html")]
struct VerdictPage<'a> {
    clock: &'a Clock,
    verdict: Verdict,
    state: State,
    timeline: Timeline,
    /// Nothing once the contract has been deleted.
    follow_up: Option<FollowUp>,
}

pub async fn show(visit: Visit, Path(id): Path<VerdictId>) -> Result<Layout, ApiError> {
    let app = &visit.app;
    let verdict = app.read(move |store| store.verdict(id)).await?;
    let verdict = verdict.ok_or_else(|| ApiError::not_found("verdict", id))?;
    let definition = app
        .pipeline
        .definitions()
        .borrow()
        .iter()
        .find(|one| one.id == verdict.contract_id)
        .cloned();
    let selectors: Vec<Selector> = definition
        .iter()
        .flat_map(|one| {
            let own = verdict
                .device
                .as_ref()
                .filter(|_| one.rule.scope.is_some())
                .map(|device| one.rule.for_device(device));
            own.as_ref().unwrap_or(&one.rule).named_selectors(one.spec.frequency.is_some())
        })
        .collect();
    let start = Timeline::start_for(&verdict);
    let margin = Millis((verdict.at - start).0 / 4).max(Millis::MINUTE.times(5));
    let mut timeline = Timeline::new(start - margin..verdict.at + margin, &visit.clock);
    timeline.add(&verdict, false);
    let read = move |store: &_| timeline.read_lanes(store, &selectors).map(|()| timeline);
    let page = VerdictPage {
        clock: &visit.clock,
        state: State::of_verdict(verdict.kept),
        timeline: app.read(read).await?,
        follow_up: definition.map(|_| FollowUp::of(&visit, &(&verdict).into())),
        verdict,
    };
    let title = format!("{}: {}", page.state.word, page.verdict.title());
    Ok(visit.live_page(Topic::Verdicts, &title, &page))
}
