//! One verdict with its evidence. Messages link here.

use askama::Template;

use super::charts::{Subject, Timeline};
use super::kit::{Clock, Icon, Layout, RuleText, State, Tone, Visit};
use super::live::Topic;
use super::violations::FollowUp;
use crate::model::{History, InstanceId, Millis, Order, Position, Verdict, VerdictId, VerdictKind};
use crate::store::{Store, StoreError};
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
    let definition = app.pipeline.definition(verdict.contract_id);
    let subjects = definition.iter().flat_map(|one| {
        Subject::of_rule(&one.rule, one.kind == VerdictKind::Open, verdict.device.as_deref())
    });
    let (subjects, own, clock) = (subjects.collect(), verdict.clone(), visit.clock.clone());
    let is_ongoing = app.notifier.alert(&(&verdict).into()).ongoing;
    let timeline =
        app.read(move |store| timeline_around(store, own, subjects, is_ongoing, &clock)).await?;
    let page = VerdictPage {
        clock: &visit.clock,
        state: State::of_verdict(verdict.kept),
        timeline,
        follow_up: definition.map(|_| FollowUp::of(&visit, &(&verdict).into())),
        verdict,
    };
    let title = format!("{}: {}", page.state.word, page.verdict.title());
    Ok(visit.live_page(Topic::Verdicts, &title, &page))
}

/// A standing violation is drawn up to its end.
fn timeline_around(
    store: &Store,
    verdict: Verdict,
    subjects: Vec<Subject>,
    is_ongoing: bool,
    clock: &Clock,
) -> Result<Timeline, StoreError> {
    let lasts = verdict.kind == VerdictKind::Standing && !verdict.kept;
    let later = InstanceId::from(&verdict)
        .verdicts(verdict.position().next()..Position::LAST, Order::OldestFirst);
    let next = if lasts { store.first_verdict(&later)? } else { None };
    let goes_on = lasts && is_ongoing && next.is_none();
    let all_clear = next.filter(|next| next.kept);
    let end =
        all_clear.as_ref().map_or(if goes_on { clock.now } else { verdict.at }, |kept| kept.at);
    let start = verdict.window_start().unwrap_or(verdict.at);
    let margin = Millis((end - start).0 / 2).max(Millis::MINUTE.times(10));
    let timeline = Timeline::read(store, subjects, start - margin..end + margin, clock)?;
    Ok(timeline.with_verdicts(all_clear.iter().chain([&verdict]), false, goes_on))
}
