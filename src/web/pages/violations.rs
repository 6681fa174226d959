//! The list of violations, and acknowledging and snoozing them.

use askama::Template;
use axum::extract::State as AppState;
use axum::response::Response;

use super::kit::{Clock, Form, Icon, Layout, Notice, State, Visit, counted};
use super::live::Topic;
use crate::model::{ContractId, InstanceId, Invalid, Verdict, VerdictId};
use crate::notify::AlertView;
use crate::web::history::{self, VerdictFilter};
use crate::web::{ApiError, App, Paging, Path};

const PAGE_SIZE: usize = 50;
const SNOOZES: [(&str, &str); 4] =
    [("1h", "1 hour"), ("8h", "8 hours"), ("1d", "1 day"), ("1w", "1 week")];

/// The buttons that acknowledge and snooze one contract, or what has been done already.
#[derive(Template)]
#[template(path = "parts/follow_up.html")]
pub struct FollowUp {
    alert: AlertView,
    clock: Clock,
    back: String,
}

impl askama::filters::HtmlSafe for FollowUp {}

impl FollowUp {
    pub fn of(visit: &Visit, id: &InstanceId) -> Self {
        Self { alert: visit.app.notifier.alert(id), clock: visit.clock.clone(), back: visit.here() }
    }
}

struct Row {
    verdict: Verdict,
    unacknowledged: bool,
    /// Only on a contract's latest violation.
    follow_up: Option<FollowUp>,
}

#[derive(Template)]
#[template(path = "violations.html")]
struct ViolationsPage<'a> {
    visit: &'a Visit,
    clock: &'a Clock,
    /// Kept verdicts are listed too.
    all: bool,
    rows: Vec<Row>,
    unacknowledged: usize,
    /// The latest violation that the page knows of.
    through: VerdictId,
    older: Option<String>,
}

pub async fn list(visit: Visit) -> Result<Layout, ApiError> {
    let owned = |name| visit.query.filled(name).map(str::to_owned);
    let all = visit.query.has("show", "all");
    let filter = VerdictFilter {
        contract: owned("contract"),
        kept: (!all).then_some(false),
        ..VerdictFilter::default()
    };
    let paging = Paging { limit: Some(PAGE_SIZE), cursor: owned("cursor") };
    let found = history::verdicts(&visit.app, filter, paging).await?;
    let alerts = visit.app.notifier.alerts();
    let row = |verdict: Verdict| {
        let alert =
            alerts.iter().find(|alert| !verdict.kept && alert.instance() == (&verdict).into());
        let latest = alert.filter(|alert| alert.verdict_id == Some(verdict.id));
        Row {
            unacknowledged: alert.is_some_and(|alert| verdict.id > alert.acknowledged_through),
            follow_up: latest.map(|alert| FollowUp::of(&visit, &alert.instance())),
            verdict,
        }
    };
    let page = ViolationsPage {
        visit: &visit,
        clock: &visit.clock,
        all,
        rows: found.items.into_iter().map(row).collect(),
        unacknowledged: alerts.iter().filter(|alert| alert.unacknowledged).count(),
        through: alerts.iter().filter_map(|alert| alert.verdict_id).max().unwrap_or_default(),
        older: found.next.map(|cursor| visit.link("cursor", &cursor)),
    };
    Ok(visit.live_page(Topic::Verdicts, "Violations", &page))
}

fn instance(contract: ContractId, form: &Form) -> InstanceId {
    InstanceId { contract, device: form.filled("device").map(Into::into) }
}

/// Only as far as the page showed, so that a newer violation is not waved through unseen.
pub async fn acknowledge(
    AppState(app): AppState<App>,
    Path(id): Path<ContractId>,
    form: Form,
) -> Result<Response, ApiError> {
    app.notifier.acknowledge(instance(id, &form), form.number("through")?).await?;
    Ok(Notice::ACKNOWLEDGED.redirect(form.get("back")))
}

pub async fn acknowledge_all(
    AppState(app): AppState<App>,
    form: Form,
) -> Result<Response, ApiError> {
    app.notifier.acknowledge_all(form.number("through")?).await?;
    Ok(Notice::ACKNOWLEDGED.redirect(form.get("back")))
}

/// Without a `duration`, ends the snooze.
pub async fn snooze(
    AppState(app): AppState<App>,
    Path(id): Path<ContractId>,
    form: Form,
) -> Result<Response, ApiError> {
    let length: Result<_, Invalid> = form.filled("duration").map(str::parse).transpose();
    let alert = app.notifier.snooze(instance(id, &form), length?).await?;
    let notice = if alert.snoozed_until.is_some() { Notice::SNOOZED } else { Notice::RESUMED };
    Ok(notice.redirect(form.get("back")))
}
