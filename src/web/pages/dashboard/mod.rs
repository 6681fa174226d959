//! The first page: what needs attention, what is due next, and whether everything works.

mod first_steps;
mod health;

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use askama::Template;

use self::first_steps::FirstSteps;
use self::health::Health;
use super::contracts::{Phase, Summary};
use super::events::QuickLog;
use super::habits::Habit;
use super::kit::{Clock, Icon, Layout, Prose, State, Tone, Visit, counted, grouped};
use super::live::Topic;
use super::suggestions::OfferList;
use super::violations::FollowUp;
use crate::engine::{ContractStatus, Definition, Outlook};
use crate::language::AWAY;
use crate::model::{ContractId, Millis, Time, Verdict, VerdictKind};
use crate::notify::AlertView;
use crate::store::Store;
use crate::web::ApiError;

/// For this long a violation needs attention even if its contract has been kept since.
const STILL_NEWS: Millis = Millis::DAY;
const MOST_URGENT: usize = 5;
const MOST_DUE: usize = 5;
const MOST_LISTED: usize = 20;

#[derive(Template)]
#[template(path = "dashboard/page.html")]
struct DashboardPage<'a> {
    clock: &'a Clock,
    headline: (Tone, String),
    tally: String,
    first_steps: Option<FirstSteps>,
    /// How many devices have announced themselves, while none is watched.
    found: usize,
    offers: OfferList,
    urgent: Vec<(Verdict, FollowUp)>,
    urgent_total: usize,
    due: Vec<Due>,
    contracts: Vec<Summary>,
    total: usize,
    quick_log: QuickLog,
    habits: Vec<Habit>,
    away_since: Option<Time>,
    /// How many contracts rest while it is so.
    resting: usize,
    health: Vec<Health>,
}

struct Due {
    id: ContractId,
    name: String,
    at: Time,
    outlook: Outlook,
}

pub async fn show(visit: Visit) -> Result<Layout, ApiError> {
    let app = &visit.app;
    let mut contracts = app.pipeline.contracts().await?;
    contracts.sort_by_cached_key(|one| (Phase::of(one), Reverse(one.contract.spec.priority)));
    let ([troubled, urgent_total], urgent) = urgent(&visit, &contracts).await?;
    let health = health::gather(app);
    let (tally, total) = (tally(&contracts), contracts.len());
    let headline = headline(&contracts, troubled, &health);
    let definitions = app.pipeline.definitions().borrow().clone();
    let habits = Habit::among(&visit, definitions.to_vec()).await?;
    let due = due_next(&visit, &contracts, &habits).await?;
    contracts.truncate(MOST_LISTED);
    let (watched, unwatched) = app.devices.counts();
    let page = DashboardPage {
        clock: &visit.clock,
        headline,
        tally,
        first_steps: FirstSteps::read(&visit, &definitions)
            .await?
            .filter(|_| watched + unwatched == 0),
        found: if watched == 0 { unwatched } else { 0 },
        offers: OfferList::card(&visit).await,
        urgent,
        urgent_total,
        due,
        contracts: Summary::with_strips(&visit, contracts).await?,
        total,
        quick_log: quick_log(&visit, &definitions, &habits),
        habits,
        away_since: app.read(super::away::away_since).await?,
        resting: definitions.iter().filter(|one| one.rule.rests_while_away()).count(),
        health,
    };
    Ok(visit.live_page(
        if watched == 0 { Topic::Devices } else { Topic::Events },
        "Dashboard",
        &page,
    ))
}

/// What the other contracts name, and no sensor reports.
fn quick_log(visit: &Visit, contracts: &[Arc<Definition>], habits: &[Habit]) -> QuickLog {
    let kinds = [VerdictKind::Open, VerdictKind::Triggered, VerdictKind::Deadline];
    let of_kind = |kind| contracts.iter().filter(move |one| one.spec.enabled && one.kind == kind);
    let named = kinds
        .into_iter()
        .flat_map(of_kind)
        .flat_map(|one| one.rule.named_selectors(one.kind == VerdictKind::Open));
    let elsewhere = || habits.iter().map(|habit| habit.event_type.as_str()).chain(AWAY);
    QuickLog::of(visit, named.filter(|one| !elsewhere().any(|name| one.pattern.matches_type(name))))
}

/// How many active contracts have a violation that nobody has dealt with, how many such
/// violations there are, and the worst few.
async fn urgent(
    visit: &Visit,
    contracts: &[ContractStatus],
) -> Result<([usize; 2], Vec<(Verdict, FollowUp)>), ApiError> {
    let alerts = visit.app.notifier.alerts().into_iter();
    let is_fresh = |time: Time| visit.clock.now - time < STILL_NEWS;
    let open = alerts
        .filter(|alert| alert.unacknowledged && alert.snoozed_until.is_none())
        .filter(|alert| alert.ongoing || alert.violated_at.is_some_and(is_fresh));
    let active = contracts.iter().filter(|one| Phase::of(one).is_active());
    let priorities: HashMap<_, _> =
        active.map(|one| (one.contract.id, one.contract.spec.priority)).collect();
    let rank = |alert: AlertView| {
        let priority = *priorities.get(&alert.contract_id)?;
        Some((Reverse((alert.ongoing, priority, alert.verdict_id?)), alert.contract_id))
    };
    let mut ranked: Vec<_> = open.filter_map(rank).collect();
    ranked.sort_unstable();
    let total = ranked.iter().map(|(_, contract)| contract).collect::<BTreeSet<_>>().len();
    let worst: Vec<_> = ranked.iter().take(MOST_URGENT).map(|(Reverse((.., id)), _)| *id).collect();
    let read = |store: &Store| worst.into_iter().map(|id| store.verdict(id)).collect();
    let verdicts: Vec<Option<Verdict>> = visit.app.read(read).await?;
    let followed = |verdict: Verdict| {
        let follow_up = FollowUp::of(visit, &(&verdict).into());
        (verdict, follow_up)
    };
    Ok(([total, ranked.len()], verdicts.into_iter().flatten().map(followed).collect()))
}

async fn due_next(
    visit: &Visit,
    contracts: &[ContractStatus],
    habits: &[Habit],
) -> Result<Vec<Due>, ApiError> {
    // A heartbeat that is on time asks nothing of anyone.
    let active = contracts
        .iter()
        .filter(|one| Phase::of(one).is_active() && Phase::of(one) != Phase::OnTime);
    let mut due: Vec<_> = active.filter_map(|one| Some((one.status.due?, &one.contract))).collect();
    due.retain(|(_, contract)| habits.iter().all(|habit| habit.definition.id != contract.id));
    due.sort_unstable_by_key(|(at, contract)| (*at, contract.id));
    due.truncate(MOST_DUE);
    let ids = due.iter().map(|(_, contract)| contract.id).collect();
    let outlooks = visit.app.pipeline.outlooks(ids).await?;
    let rows = due.into_iter().zip(outlooks).filter_map(|((at, contract), outlook)| {
        Some(Due { id: contract.id, name: contract.spec.name.clone(), at, outlook: outlook? })
    });
    Ok(rows.collect())
}

fn headline(contracts: &[ContractStatus], urgent: usize, health: &[Health]) -> (Tone, String) {
    let worst = contracts.first().map(Phase::of);
    let failing = health.iter().find(|part| part.state.tone == Tone::Bad);
    match (urgent, failing, worst) {
        (1, ..) => (Tone::Bad, "1 contract needs attention".to_owned()),
        (2.., ..) => (Tone::Bad, format!("{} contracts need attention", grouped(urgent))),
        (_, _, None) => (Tone::Idle, "Welcome to Sentinel".to_owned()),
        (_, Some(part), _) => (Tone::Warn, format!("Check the {}", part.name.to_lowercase())),
        (_, _, Some(Phase::Violated)) => (Tone::Idle, "Nothing new needs attention".to_owned()),
        (_, _, Some(phase)) if phase.is_active() => (Tone::Good, "All is well".to_owned()),
        _ => (Tone::Idle, "No contract is active".to_owned()),
    }
}

/// As in "1 violated · 6 kept", for contracts in the order of their phases.
fn tally(contracts: &[ContractStatus]) -> String {
    let phases: Vec<Phase> = contracts.iter().map(Phase::of).collect();
    let count = |run: &[Phase]| {
        format!(
            "{}\u{a0}{}",
            grouped(run.len()),
            run[0].state().word.to_lowercase().replace(' ', "\u{a0}")
        )
    };
    phases.chunk_by(PartialEq::eq).map(count).collect::<Vec<_>>().join(" · ")
}
