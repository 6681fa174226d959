//! Whether the owner is away, and which contracts rest for it.

use crate::engine::Definition;
use crate::language::AWAY;
use crate::model::{History, Pattern, Position, Selector, Time};
use crate::store::{Store, StoreError};

pub const AT_REST: &str = "At rest while you are away.";

pub fn away_since(store: &Store) -> Result<Option<Time>, StoreError> {
    let sides = AWAY.map(|name| Selector::from(Pattern::named(name)));
    let last = store.last_event(&sides, Position::LAST)?;
    Ok(last.filter(|last| last.event_type == AWAY[0]).map(|last| last.timestamp))
}

pub fn is_resting(store: &Store, contract: &Definition) -> Result<bool, StoreError> {
    Ok(contract.rule.rests_while_away() && away_since(store)?.is_some())
}
