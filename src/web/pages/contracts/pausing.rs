//! Pausing and resuming one contract or many. A pause until a date is a later `start_time`.

use axum::response::Response;
use futures_util::future::join_all;

use super::{find, list};
use crate::model::{Contract, ContractId, Invalid, Time};
use crate::web::pages::kit::{Form, Notice, Visit};
use crate::web::{ApiError, Path};

pub async fn one(
    visit: Visit,
    Path(id): Path<ContractId>,
    form: Form,
) -> Result<Response, ApiError> {
    change(&visit, vec![find(&visit.app, id).await?.contract], &form).await
}

/// Those that are ticked, or all that the search found.
pub async fn many(visit: Visit, form: Form) -> Result<Response, ApiError> {
    let mut contracts = visit.app.pipeline.contracts().await?;
    contracts.retain(|one| match form.is_on("all") {
        true => list::fits(&form, one),
        false => form.has("id", &one.contract.id.to_string()),
    });
    if contracts.is_empty() {
        return Err(Invalid::new("No contract is ticked. Tick some, or tick All.").into());
    }
    change(&visit, contracts.into_iter().map(|one| one.contract).collect(), &form).await
}

async fn change(
    visit: &Visit,
    contracts: Vec<Contract>,
    form: &Form,
) -> Result<Response, ApiError> {
    let (resumes, now) = (form.is_on("enabled"), visit.clock.now);
    let until = form
        .filled("until")
        .filter(|_| !resumes)
        .map(|date| Time::parse(date, &visit.clock.zone))
        .transpose()?;
    if until.is_some_and(|until| until <= now) {
        return Err(Invalid::new(
            "That date has begun. Choose the day on which judging is to start again.",
        )
        .into());
    }
    let save = |Contract { id, mut spec, .. }| {
        match until {
            // It would never start again.
            Some(until) if spec.end_time.is_some_and(|end| end <= until) => spec.enabled = false,
            Some(_) => (spec.enabled, spec.start_time) = (true, until),
            None if resumes && spec.enabled => {
                spec.start_time = spec.start_time.map(|start| start.min(now))
            }
            None => spec.enabled = resumes,
        }
        visit.app.pipeline.save_contract(Some(id), spec)
    };
    join_all(contracts.into_iter().map(save))
        .await
        .into_iter()
        .try_for_each(|saved| saved.map(drop))?;
    Ok(if resumes { Notice::RESUMED } else { Notice::PAUSED }.redirect(form.get("back")))
}
