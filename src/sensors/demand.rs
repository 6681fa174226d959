//! Which contracts need which sensor.

use std::sync::Arc;

use foldhash::HashMap;

use super::spec::{Run, SensorSpec, Source};
use crate::engine::Definition;
use crate::model::{Millis, Selector, Time};

/// What the contracts ask of one sensor.
#[derive(Clone, Default)]
pub struct Demand {
    pub runs: bool,
    /// The contracts that use its events, directly or through `KEPT`, by id.
    pub holders: Vec<Arc<Definition>>,
    /// How often a polled sensor reads, while it runs.
    pub interval: Option<Millis>,
}

/// The contracts that are enabled and have not ended.
pub struct Needs<'a> {
    contracts: Vec<(&'a Arc<Definition>, Vec<Selector>)>,
    /// For a contract's name, the places of those whose `KEPT` names it.
    named_by: HashMap<&'a str, Vec<usize>>,
}

impl<'a> Needs<'a> {
    pub fn new(definitions: &'a [Arc<Definition>], now: Time) -> Self {
        let mut needs = Self { contracts: Vec::new(), named_by: HashMap::default() };
        for (place, contract) in
            definitions.iter().filter(|one| one.spec.is_wanted(now)).enumerate()
        {
            needs.contracts.push((contract, contract.selectors()));
            for name in contract.rule.kept_names() {
                needs.named_by.entry(name).or_default().push(place);
            }
        }
        needs
    }

    /// When the first of them ends.
    pub fn next_end(&self) -> Option<Time> {
        self.contracts.iter().filter_map(|(contract, _)| contract.spec.end_time).min()
    }

    pub fn of(&self, sensor: &SensorSpec) -> Demand {
        let holders = self.holders(sensor);
        let runs = sensor.enabled && (sensor.run == Run::Always || !holders.is_empty());
        let asked = holders.iter().filter_map(|contract| contract.spec.poll_every);
        let interval = match &sensor.source {
            Source::Poll(poll) if runs => Some(asked.fold(poll.interval, Millis::min)),
            _ => None,
        };
        Demand { runs, interval, holders }
    }

    fn holders(&self, sensor: &SensorSpec) -> Vec<Arc<Definition>> {
        let gives = |selector: &Selector| sensor.gives(&selector.pattern);
        let mut holds: Vec<_> =
            self.contracts.iter().map(|(_, wanted)| wanted.iter().any(gives)).collect();
        let mut unfollowed: Vec<_> = (0..holds.len()).filter(|place| holds[*place]).collect();
        while let Some(place) = unfollowed.pop() {
            let name = self.contracts[place].0.spec.name.as_str();
            for &other in self.named_by.get(name).into_iter().flatten() {
                if !std::mem::replace(&mut holds[other], true) {
                    unfollowed.push(other);
                }
            }
        }
        let held = self.contracts.iter().zip(holds).filter(|(_, holds)| *holds);
        held.map(|((contract, _), _)| Arc::clone(contract)).collect()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::super::spec::Author;
    use super::*;
    use crate::model::ContractSpec;

    fn demand(contracts: &[Value]) -> (bool, Vec<u64>, Option<Millis>) {
        let define = |(id, json): (u64, &Value)| {
            let mut json = json.clone();
            json["name"] = format!("c{id}").into();
            Arc::new(Definition::parse(id, ContractSpec::from_json(json).unwrap()).unwrap())
        };
        let definitions: Vec<_> = (1..).zip(contracts).map(define).collect();
        let sensor = json!({"name": "s", "kind": "poll", "tcp": "tv:80", "tags": ["screen"], "event": "tv:on"});
        let sensor = SensorSpec::from_json(sensor, Author::Api, None).unwrap();
        let demand = Needs::new(&definitions, Time(1_736_942_400_000)).of(&sensor);
        (demand.runs, demand.holders.iter().map(|contract| contract.id).collect(), demand.interval)
    }

    #[test]
    fn any_use_of_its_events_holds_a_sensor() {
        for rule in [
            "tv:on AFTER a",
            "a AFTER NOT tv:*",
            "a AFTER b SINCE #screen",
            "a EXPECT tv:on > 1 WITHIN 1m",
            "NEVER tv:off FOR 1h",
            "NEVER smoke:alarm WHILE tv:off",
            "FOR EACH device, NEVER 2h OF it:on TODAY",
            "FOR EACH #screen, NEVER it:battery < 5",
        ] {
            assert_eq!(
                demand(&[json!({"conditions": rule})]),
                (true, vec![1], Some(Millis::MINUTE)),
                "{rule}"
            );
        }
    }

    #[test]
    fn a_label_a_paused_contract_and_an_ended_one_hold_nothing() {
        let contracts = [
            json!({"conditions": "tv:on AFTER a", "frequency": "daily"}),
            json!({"conditions": "tv:on AFTER a", "enabled": false}),
            json!({"conditions": "tv:on AFTER a", "end_time": "2025-01-15T12:00:00Z"}),
            json!({"conditions": "a AFTER KEPT \"c2\""}),
        ];
        assert_eq!(demand(&contracts), (false, vec![], None));
    }

    #[test]
    fn kept_passes_on_the_need_and_the_fastest_interval() {
        let contracts = [
            json!({"conditions": "a AFTER KEPT \"c3\"", "poll_every": "5s"}),
            json!({"conditions": "tv:on AFTER a", "poll_every": "1h"}),
            json!({"conditions": "b AFTER KEPT \"c2\"", "poll_every": "10s"}),
            json!({"conditions": "b AFTER a", "poll_every": "1s"}),
        ];
        assert_eq!(demand(&contracts), (true, vec![1, 2, 3], Some(Millis(5_000))));
    }
}
