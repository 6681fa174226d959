//! A contract's recent past, as a row of bars.

use std::sync::Arc;

use askama::Template;

use super::periods::Periods;
use crate::engine::{ContractStatus, Definition};
use crate::store::{Store, StoreError};
use crate::web::pages::kit::{Clock, counted};

const BARS: usize = 30;

#[derive(Template)]
#[template(path = "parts/strip.html")]
pub struct Strip {
    periods: Periods,
}

impl askama::filters::HtmlSafe for Strip {}

impl Strip {
    pub fn read_all(
        store: &Store,
        contracts: &[(ContractStatus, Arc<Definition>)],
        clock: &Clock,
    ) -> Result<Vec<Self>, StoreError> {
        let mut all: Vec<_> = contracts
            .iter()
            .map(|(of, definition)| Periods::own(of, definition, BARS, clock))
            .collect();
        Periods::read(&mut all, store)?;
        Ok(all.into_iter().map(|periods| Self { periods }).collect())
    }

    /// A violated bar is taller, so that colour is not all that tells it.
    fn bars(&self, outcome: Option<bool>) -> String {
        let (top, height) = outcome.map_or((11, 3), |kept| if kept { (5, 9) } else { (0, 14) });
        let places = self.periods.outcomes.iter().enumerate().filter(|(_, own)| **own == outcome);
        places.map(|(place, _)| format!("M{} {top}h4v{height}h-4z", place * 6)).collect()
    }

    fn words(&self) -> String {
        let (periods, all) = (&self.periods, counted(BARS, self.periods.unit));
        format!(
            "Of the last {all}, {} kept and {} violated",
            periods.count(true),
            periods.count(false)
        )
    }
}
