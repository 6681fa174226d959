//! The suggestions that are on offer, for the API and the page.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use serde::Serialize;
use tokio::sync::{Mutex, oneshot, watch};
use utoipa::ToSchema;

use super::{ApiError, App, backtest};
use crate::language;
use crate::model::{ContractSpec, Millis, Time, text};
use crate::store::{Head, RecordWrite, Table};
use crate::suggestions::{self, Suggestion, Survey};
use crate::tasks::Tasks;

const DISMISSED: Table = Table("dismissed_suggestions");
/// Each has a backtest, so the next ones come when these are accepted or dismissed.
const MOST_OFFERED: usize = 12;
const KEY_CHARS: usize = 300;

/// How old the figures may be on a page that is about something else.
const FRESH_ENOUGH: Millis = Millis::HOUR.times(6);
/// Such a page waits this long for them, and is otherwise told when they are ready.
const BRIEF_WAIT: Duration = Duration::from_millis(400);

#[derive(Clone, PartialEq, Serialize, ToSchema)]
#[schema(as = Suggestion)]
pub struct Offer {
    /// For dismissing it.
    pub key: String,
    /// Ready to post.
    pub contract: ContractSpec,
    /// The rule in plain English.
    pub reading: String,
    pub why: String,
    /// How often it would have been kept and violated in the last 30 days.
    pub kept: u64,
    pub violated: u64,
}

pub type Offers = Arc<Vec<Offer>>;

/// Reading a month of history takes seconds on a Pi, so what was found is kept.
pub struct Suggestions {
    tasks: Tasks,
    findings: Mutex<Option<Findings>>,
    latest: watch::Sender<Offers>,
    /// A page has waited in vain for the work that is under way, so the next need not.
    is_slow: AtomicBool,
}

struct Findings {
    at: Time,
    head: Head,
    survey: Survey,
    /// How often each rule was kept and violated.
    backtests: HashMap<String, (u64, u64)>,
}

impl Suggestions {
    pub fn new(tasks: Tasks) -> Self {
        let (findings, latest, is_slow) = Default::default();
        Self { tasks, findings, latest, is_slow }
    }

    pub fn changes(&self) -> watch::Receiver<Offers> {
        self.latest.subscribe()
    }
}

/// With figures that take in every event so far.
pub async fn offers(app: &App) -> Result<Offers, ApiError> {
    work_out(app, &mut *app.suggestions.findings.lock().await, true).await
}

/// The offers for a page that cannot wait for them.
pub async fn at_a_glance(app: &App) -> Offers {
    let (own, (working, work)) = (app.clone(), oneshot::channel::<()>());
    app.suggestions.tasks.spawn_until_stopped("suggestions", async move {
        let _working = working;
        if let Ok(mut findings) =
            tokio::time::timeout(BRIEF_WAIT, own.suggestions.findings.lock()).await
        {
            // The page of suggestions says what went wrong.
            let _ = work_out(&own, &mut findings, false).await;
        }
    });
    let is_slow = &app.suggestions.is_slow;
    if !is_slow.load(Relaxed) && tokio::time::timeout(BRIEF_WAIT, work).await.is_err() {
        is_slow.store(true, Relaxed);
    }
    app.suggestions.latest.borrow().clone()
}

async fn work_out(
    app: &App,
    kept: &mut Option<Findings>,
    exactly: bool,
) -> Result<Offers, ApiError> {
    let (now, head, zone) = (app.pipeline.now(), app.pipeline.store().head(), app.pipeline.zone());
    let is_fresh = |old: &Findings| {
        let allowed = if exactly { 0 } else { old.head.events_stored / 10 };
        head.last_event - old.head.last_event <= allowed && now - old.at < FRESH_ENOUGH
    };
    let range = now - suggestions::SPAN..now + Millis(1);
    let findings = match kept.take().filter(is_fresh) {
        Some(findings) => findings,
        None => {
            let survey = app.read(move |store| Survey::of(store, range, &zone)).await?;
            Findings { at: now, head, survey, backtests: HashMap::new() }
        }
    };
    let Findings { survey, backtests, .. } = kept.insert(findings);
    let contracts = app.pipeline.definitions().borrow().clone();
    let dismissed: Vec<(String, bool)> = app.read(|store| store.records(DISMISSED)).await?;
    let mut found = suggestions::suggest(survey, &app.devices.promised_events(), &contracts);
    found.retain(|one| {
        dismissed.iter().all(|(key, _)| *key != one.key)
            && contracts.iter().all(|own| own.spec.name != one.contract.name)
    });
    // From before history, a daily check would fail on every day.
    let since = head.oldest.filter(|oldest| *oldest < now).max(Some(now - suggestions::SPAN));
    let mut offers = Vec::new();
    for Suggestion { key, contract, why } in found.into_iter().take(MOST_OFFERED) {
        if !backtests.contains_key(&contract.conditions) {
            let tried = backtest::run(app, contract.clone(), since, None).await?;
            backtests.insert(contract.conditions.clone(), (tried.kept, tried.violated));
        }
        let (kept, violated) = backtests[&contract.conditions];
        let rule = language::parse(&contract.conditions).map_err(ApiError::internal)?;
        let reading = language::reading(&rule, contract.frequency);
        offers.push(Offer { key, contract, reading, why, kept, violated });
    }
    let offers = Arc::new(offers);
    app.suggestions.is_slow.store(false, Relaxed);
    app.suggestions.latest.send_if_modified(|old| std::mem::replace(old, offers.clone()) != offers);
    Ok(offers)
}

pub async fn dismiss(app: &App, key: &str) -> Result<(), ApiError> {
    let key = text::name("key", key, KEY_CHARS)?;
    Ok(app.pipeline.write(vec![RecordWrite::put(DISMISSED, key, &true)]).await?)
}
