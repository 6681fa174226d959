//! The suggestions that are on offer, for the API and the page.

use serde::Serialize;
use utoipa::ToSchema;

use super::{ApiError, App, backtest};
use crate::language;
use crate::model::{ContractSpec, Millis, text};
use crate::store::{RecordWrite, Table};
use crate::suggestions::{self, Suggestion};

const DISMISSED: Table = Table("dismissed_suggestions");
/// Each has a backtest, so the next ones come when these are accepted or dismissed.
const MOST_OFFERED: usize = 12;
const KEY_CHARS: usize = 300;

#[derive(Serialize, ToSchema)]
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

async fn undismissed(app: &App) -> Result<Vec<Suggestion>, ApiError> {
    let (end, zone) = (app.pipeline.now() + Millis(1), app.pipeline.zone());
    let contracts = app.pipeline.definitions().borrow().clone();
    app.read(move |store| {
        let dismissed: Vec<(String, bool)> = store.records(DISMISSED)?;
        let mut found =
            suggestions::suggest(store, end - suggestions::SPAN..end, &zone, &contracts)?;
        found.retain(|one| {
            dismissed.iter().all(|(key, _)| *key != one.key)
                && contracts.iter().all(|own| own.spec.name != one.contract.name)
        });
        Ok(found)
    })
    .await
}

pub async fn offers(app: &App) -> Result<Vec<Offer>, ApiError> {
    let mut offers = Vec::new();
    // From before history, a daily check would fail on every day.
    let since =
        app.pipeline.store().head().oldest.max(Some(app.pipeline.now() - suggestions::SPAN));
    for Suggestion { key, contract, why } in undismissed(app).await?.into_iter().take(MOST_OFFERED)
    {
        let rule = language::parse(&contract.conditions).map_err(ApiError::internal)?;
        let tried = backtest::run(app, contract.clone(), since, None).await?;
        let reading = language::reading(&rule, contract.frequency);
        offers.push(Offer {
            key,
            contract,
            reading,
            why,
            kept: tried.kept,
            violated: tried.violated,
        });
    }
    Ok(offers)
}

pub async fn dismiss(app: &App, key: &str) -> Result<(), ApiError> {
    let key = text::name("key", key, KEY_CHARS)?;
    Ok(app.pipeline.write(vec![RecordWrite::put(DISMISSED, key, &true)]).await?)
}
