//! The daemon, `check` and backtests against the walker, on made-up rules and nights.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::rig::Rig;
use super::walker::{Happening, MINUTE, Made, Maker, Shape, Walker, happening};
use crate::engine::{backtest, check};
use crate::model::{ContractSpec, Event, Frequency, Millis, Time, TimeZone, Verdict, find_zone};

const SEEDS: u64 = 200;

/// By contract and device, when each verdict was given and whether it was kept.
type Outcome = BTreeMap<(String, String), Vec<(i64, bool)>>;

struct Night {
    zone: TimeZone,
    start: Time,
    end: Time,
    log: Vec<Happening>,
    /// With whether each is judged for each device.
    rules: Vec<(Made, bool)>,
}

impl Night {
    fn new(rng: &mut Rng) -> Self {
        let zone = find_zone("Europe/Berlin").unwrap();
        // The clocks go forward, the clocks go back, and a week and a month begin.
        let start =
            rng.choice(["2025-03-29 22:00", "2025-10-25 22:00", "2025-08-31 21:00"]).unwrap();
        let start = Time::parse(start, &zone).unwrap();
        let (mut log, busy) = (vec![happening(rng, start.0)], rng.u8(2..6));
        for tick in 0..84 {
            while rng.u8(..8) < busy {
                log.push(happening(rng, start.0 + tick * 5 * MINUTE));
            }
        }
        let rule = |_| {
            let made = Maker(rng).rule();
            let each = made.text().contains("it:") && rng.u8(..3) == 0;
            (made, each)
        };
        Self {
            zone,
            start,
            end: start + Millis::HOUR.times(8),
            log,
            rules: (0..4).map(rule).collect(),
        }
    }

    fn specs(&self) -> Vec<ContractSpec> {
        let spec = |(place, (made, each)): (usize, &(Made, bool))| {
            let text = if *each {
                format!("FOR EACH #all, {}", made.text())
            } else {
                made.text().replace("it:", "a:")
            };
            let frequency = matches!(made.shape, Shape::Hourly(_)).then_some(Frequency::Hourly);
            ContractSpec { frequency, ..ContractSpec::new(format!("{place}: {text}"), text) }
        };
        let short = |spec: ContractSpec| ContractSpec {
            name: spec.name.chars().take(200).collect::<String>().trim().to_owned(),
            ..spec
        };
        self.rules.iter().enumerate().map(spec).map(short).collect()
    }

    fn events(&self) -> Vec<Event> {
        let event = |one: &Happening| Event {
            value: one.value.map(|value| value as f64),
            tags: vec!["all".into()],
            ..Event::new(one.name.as_str(), Time(one.time))
        };
        self.log.iter().map(event).collect()
    }

    fn expected(&self, saved: bool) -> Outcome {
        let (walker, mut outcome) =
            (Walker::new(&self.log, self.start.0, self.end.0, &self.zone), Outcome::new());
        for ((made, each), spec) in self.rules.iter().zip(self.specs()) {
            if !each {
                let joined = usize::from(!saved && matches!(made.shape, Shape::Never(_)));
                outcome
                    .insert((spec.name, String::new()), walker.verdicts(made, "a", joined, saved));
                continue;
            }
            for device in ["a", "b", "c"] {
                if let Some(first) = self.log.iter().position(|one| one.name.starts_with(device)) {
                    outcome.insert(
                        (spec.name.clone(), device.to_owned()),
                        walker.verdicts(made, device, first + 1, true),
                    );
                }
            }
        }
        outcome.retain(|_, verdicts| !verdicts.is_empty());
        outcome
    }

    /// With restarts and pruning, and if `outages` with hours in which events are only stored.
    fn live(&self, rng: &mut Rng, outages: bool) -> Rig {
        let mut rig = Rig::new(self.zone.clone(), self.start);
        for spec in self.specs() {
            rig.save(None, spec.clone())
                .unwrap_or_else(|refusal| panic!("{}: {refusal}", spec.conditions));
        }
        for together in self.events().chunk_by(|one, next| one.timestamp == next.timestamp) {
            rig.run_to(together[0].timestamp);
            rig.send(together.to_vec());
            match rng.u8(..12) {
                0 => rig.restart(),
                1 if !outages => rig.prune(),
                2 if outages && rng.bool() => rig.start_again(rig.now),
                3 => rig.release(),
                _ => {}
            }
        }
        rig.release();
        rig.run_to(self.end);
        rig
    }
}

fn outcome_of<'a>(verdicts: impl IntoIterator<Item = &'a Verdict>) -> Outcome {
    let mut outcome = Outcome::new();
    for verdict in verdicts {
        let key = (
            verdict.contract.to_string(),
            verdict.device.as_deref().unwrap_or_default().to_owned(),
        );
        outcome.entry(key).or_default().push((verdict.at.0, verdict.kept));
    }
    outcome
}

fn assert_same(night: &Night, found: &Outcome, expected: &Outcome, what: &str) {
    let minutes = |verdicts: Option<&Vec<(i64, bool)>>| {
        let verdicts = verdicts.into_iter().flatten();
        let mut all: Vec<_> = verdicts.map(|(time, kept)| (time - night.start.0, *kept)).collect();
        all.sort_by_key(|(time, _)| *time);
        all.iter()
            .map(|(time, kept)| format!("{}{}", if *kept { '+' } else { '!' }, *time as f64 / 60e3))
            .collect::<Vec<_>>()
            .join(" ")
    };
    for key in found.keys().chain(expected.keys()) {
        let log = || {
            night
                .log
                .iter()
                .map(|one| {
                    format!(
                        "{} {}{}",
                        (one.time - night.start.0) / MINUTE,
                        one.name,
                        one.value.map(|value| format!("={value}")).unwrap_or_default()
                    )
                })
                .collect::<Vec<_>>()
                .join(", ")
        };
        assert_eq!(
            minutes(found.get(key)),
            minutes(expected.get(key)),
            "{what}: {key:?} on {}",
            log()
        );
    }
}

#[test]
fn the_daemon_agrees_with_the_walker_through_restarts_pruning_and_outages() {
    let mut verdicts = 0;
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let night = Night::new(rng);
        let expected = night.expected(true);
        verdicts += expected.values().map(Vec::len).sum::<usize>();
        for outages in [false, true] {
            let found = outcome_of(&night.live(rng, outages).verdicts);
            assert_same(&night, &found, &expected, &format!("seed {seed}, outages {outages}"));
        }
    }
    assert!(verdicts > 20 * SEEDS as usize, "{verdicts}");
}

#[test]
fn check_and_backtests_agree_with_the_walker() {
    for seed in SEEDS..2 * SEEDS {
        let night = Night::new(&mut Rng::with_seed(seed));
        let (expected, mut verdicts) = (night.expected(false), Vec::new());
        let locality = || night.zone.clone().into();
        check(night.specs(), night.events(), locality(), Some(night.end), &mut |verdict| {
            verdicts.push(verdict.clone())
        })
        .unwrap();
        assert_same(&night, &outcome_of(&verdicts), &expected, &format!("check, seed {seed}"));

        let mut rig = Rig::new(night.zone.clone(), night.end);
        rig.import(night.events());
        rig.commit();
        let tried = |spec| {
            backtest(spec, &[], night.start..night.end, locality(), &rig.history, &|| false)
                .unwrap()
                .verdicts
        };
        let verdicts: Vec<Verdict> = night.specs().into_iter().flat_map(tried).collect();
        assert_same(&night, &outcome_of(&verdicts), &expected, &format!("backtest, seed {seed}"));
    }
}
