//! Leads a newcomer to a first event, a first contract and a first violation.

use std::sync::Arc;

use askama::Template;

use crate::engine::Definition;
use crate::model::{History, VerdictQuery};
use crate::store::Store;
use crate::web::ApiError;
use crate::web::pages::events::QuickLog;
use crate::web::pages::kit::{Icon, Visit};

/// Someone whose contracts have been kept this often needs no more showing around.
const ENOUGH_VERDICTS: u64 = 10;

#[derive(Template)]
#[template(path = "dashboard/first_steps.html")]
pub struct FirstSteps {
    has_event: bool,
    has_contract: bool,
    /// Logs the trigger of a contract.
    trigger: QuickLog,
}

impl askama::filters::HtmlSafe for FirstSteps {}

impl FirstSteps {
    /// Nothing once they have all been taken.
    pub async fn read(
        visit: &Visit,
        contracts: &[Arc<Definition>],
    ) -> Result<Option<Self>, ApiError> {
        let head = visit.app.pipeline.store().head();
        let violations = VerdictQuery { kept: Some(false), ..VerdictQuery::NEWEST_FIRST };
        let any_violation = move |store: &Store| Ok(store.first_verdict(&violations)?.is_some());
        if head.last_verdict >= ENOUGH_VERDICTS || visit.app.read(any_violation).await? {
            return Ok(None);
        }
        let triggered =
            contracts.iter().filter(|one| one.spec.enabled && one.spec.frequency.is_none());
        Ok(Some(Self {
            has_event: head.last_event > 0,
            has_contract: !contracts.is_empty(),
            trigger: QuickLog::of(
                visit,
                triggered.filter_map(|one| {
                    one.rule.trigger().filter(|_| one.rule.scope.is_none()).cloned()
                }),
            ),
        }))
    }
}
