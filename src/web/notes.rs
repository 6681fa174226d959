//! The notes on a contract, going by what is stored.

use super::{ApiError, App};
use crate::engine::Definition;
use crate::language::Advice;
use crate::model::ContractSpec;

/// A contract that cannot be judged has none.
pub async fn of(app: &App, spec: ContractSpec) -> Result<Vec<Advice>, ApiError> {
    let name = "Notes".to_owned();
    let Ok(definition) = Definition::parse(0, ContractSpec { name, ..spec }) else {
        return Ok(Vec::new());
    };
    let (now, zone) = (app.pipeline.now(), app.pipeline.zone());
    app.read(move |store| {
        let seen = store.event_types();
        let types: Vec<&str> = seen.iter().map(|seen| seen.name.as_str()).collect();
        definition.notes(&types, (now, &zone), store)
    })
    .await
}
