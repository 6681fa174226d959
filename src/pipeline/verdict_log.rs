//! Verdicts in the journal, with a count in place of a flood.

use std::collections::BTreeMap;
use std::time::Duration;

use smol_str::SmolStr;

use crate::model::Verdict;

const WINDOW: Duration = Duration::from_secs(10);
const MOST_PER_CONTRACT: u32 = 20;
const MOST_IN_ALL: u32 = 200;

#[derive(Default)]
pub struct VerdictLog {
    window_ends: Duration,
    logged: u32,
    /// Only contracts that were logged in this window, so at most [`MOST_IN_ALL`].
    contracts: BTreeMap<SmolStr, Tally>,
    others: Tally,
    passed_over: bool,
}

#[derive(Default)]
struct Tally {
    logged: u32,
    kept: u64,
    violated: u64,
}

impl VerdictLog {
    pub fn write(&mut self, verdicts: &[Verdict], monotonic: Duration) {
        if monotonic >= self.window_ends {
            self.flush();
            if !verdicts.is_empty() {
                self.window_ends = monotonic + WINDOW;
            }
        }
        for verdict in verdicts {
            if self.admit(verdict) {
                log(verdict);
            }
        }
    }

    /// When a count is waiting to be written.
    pub fn due(&self) -> Option<Duration> {
        self.passed_over.then_some(self.window_ends)
    }

    /// Writes the counts of what was passed over, and starts afresh.
    pub fn flush(&mut self) {
        let Self { contracts, others, .. } = std::mem::take(self);
        for (name, Tally { kept, violated, .. }) in contracts {
            if kept + violated > 0 {
                let contract = name.as_str();
                tracing::warn!(
                    contract,
                    "Contract {name} had more verdicts than are logged: {kept} kept, {violated} violated"
                );
            }
        }
        let Tally { kept, violated, .. } = others;
        if kept + violated > 0 {
            tracing::warn!(
                "Other contracts had more verdicts than are logged: {kept} kept, {violated} violated"
            );
        }
    }

    fn admit(&mut self, verdict: &Verdict) -> bool {
        let has_room = self.logged < MOST_IN_ALL;
        let tally = if has_room {
            self.contracts.entry(verdict.contract.clone()).or_default()
        } else {
            self.contracts.get_mut(&verdict.contract).unwrap_or(&mut self.others)
        };
        if has_room && tally.logged < MOST_PER_CONTRACT {
            tally.logged += 1;
            self.logged += 1;
            return true;
        }
        *(if verdict.kept { &mut tally.kept } else { &mut tally.violated }) += 1;
        self.passed_over = true;
        false
    }
}

fn log(verdict: &Verdict) {
    let (contract, because) = (verdict.contract.as_str(), verdict.because.as_str());
    let (contract_id, verdict_id) = (verdict.contract_id, verdict.id);
    let device = verdict.device.as_deref();
    let which = device.map(|device| format!(" for {device}")).unwrap_or_default();
    if verdict.kept {
        tracing::info!(
            contract,
            device,
            contract_id,
            verdict_id,
            because,
            "Contract {contract} remains valid{which}"
        );
    } else {
        tracing::warn!(
            contract,
            device,
            contract_id,
            verdict_id,
            because,
            "Contract {contract} was invalidated{which}"
        );
        tracing::info!(
            contract,
            contract_id,
            event_id = verdict.event_id,
            "Queued contract:invalidation event"
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(contract: impl Into<SmolStr>) -> Verdict {
        Verdict { contract: contract.into(), ..Verdict::default() }
    }

    #[test]
    fn one_contracts_flood_hides_no_other() {
        let mut log = VerdictLog::default();
        log.write(&vec![verdict("noisy"); 1000], Duration::ZERO);
        assert_eq!(log.contracts["noisy"].violated, u64::from(1000 - MOST_PER_CONTRACT));
        assert!(log.admit(&verdict("quiet")));
        assert_eq!(log.due(), Some(WINDOW));
        log.write(&[], WINDOW);
        assert_eq!(log.due(), None);
        assert!(log.admit(&verdict("noisy")));
    }

    #[test]
    fn a_flood_of_contracts_is_counted_in_bounded_memory() {
        let mut log = VerdictLog::default();
        log.write(&(0..1000).map(|n| verdict(n.to_string())).collect::<Vec<_>>(), Duration::ZERO);
        assert_eq!((log.contracts.len(), log.others.violated), (200, 800));
    }
}
