//! Seeded comparisons of the engine with a naive evaluator, and with itself under interruptions.

use std::fmt::Debug;

use super::naive::{Naive, Outcome, outcome};
use super::random::Dice;
use super::rig::Rig;
use crate::engine::{backtest, check};
use crate::model::{ContractSpec, Event, Millis, Time, VerdictKind};

const STEPS: usize = 60;

/// Set `SENTINEL_TEST_SEEDS` for a longer run.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("SENTINEL_TEST_SEEDS").map_or(80, |count| count.parse().unwrap())
}

fn set_up(dice: &mut Dice) -> (Rig, Vec<ContractSpec>) {
    let (zone, now) = dice.start();
    let specs = dice.contracts(now);
    let mut rig = Rig::new(zone, now);
    for spec in &specs {
        rig.save(None, spec.clone()).unwrap();
    }
    (rig, specs)
}

#[track_caller]
fn assert_same<T: PartialEq + Debug>(seed: u64, specs: &[ContractSpec], left: &[T], right: &[T]) {
    let differs =
        (0..left.len().max(right.len())).find(|place| left.get(*place) != right.get(*place));
    if let Some(place) = differs {
        let rules: Vec<&str> = specs.iter().map(|spec| spec.conditions.as_str()).collect();
        panic!(
            "seed {seed}, verdict {place}:\n{:?}\n{:?}\n{rules:#?}",
            left.get(place),
            right.get(place)
        );
    }
}

fn outcomes(rig: &Rig) -> Vec<Outcome> {
    rig.verdicts.iter().map(outcome).collect()
}

#[test]
fn the_engine_agrees_with_a_naive_evaluator() {
    let mut kinds_seen = Vec::new();
    for seed in seeds() {
        let mut dice = Dice::new(seed);
        let (mut rig, specs) = set_up(&mut dice);
        let mut naive = Naive::new(&specs, rig.zone.clone(), rig.now);
        for _ in 0..STEPS {
            let now = dice.later(rig.now);
            let batch = dice.batch(now, true);
            rig.run_to(now);
            rig.offer(batch.clone());
            if dice.one_in(2) {
                rig.commit();
            }
            naive.run_to(now);
            naive.send(batch);
        }
        rig.commit();
        assert_same(seed, &specs, &outcomes(&rig), &naive.outcomes);
        kinds_seen.extend(rig.verdicts.iter().map(|verdict| (verdict.kind, verdict.kept)));
    }
    for kind in [VerdictKind::Triggered, VerdictKind::Open, VerdictKind::Deadline] {
        assert!(kinds_seen.contains(&(kind, true)) && kinds_seen.contains(&(kind, false)));
    }
}

/// Events, edits, imports and outages, with `interrupt` called between any two commits.
fn eventful_life(
    seed: u64,
    late: bool,
    mut interrupt: impl FnMut(&mut Rig),
) -> (Rig, Vec<ContractSpec>) {
    let mut dice = Dice::new(seed);
    let (mut rig, specs) = set_up(&mut dice);
    for _ in 0..STEPS {
        rig.run_to(dice.later(rig.now));
        match dice.rng.u32(..16) {
            0 => {
                let number = dice.rng.usize(1..=specs.len());
                let mut spec = specs[number - 1].clone();
                spec.enabled = !dice.one_in(3);
                let warns = spec.frequency.is_some() || spec.conditions.contains("EXPECT");
                spec.warn_before = warns.then_some(Millis::MINUTE.times(20));
                rig.save(Some(number as u64), spec).unwrap();
            }
            1 if late => rig.import(dice.batch(rig.now, true)),
            2 if late => outage(&mut rig, &mut dice, &mut interrupt),
            _ => rig.send(dice.batch(rig.now, late)),
        }
        interrupt(&mut rig);
    }
    rig.commit();
    (rig, specs)
}

fn outage(rig: &mut Rig, dice: &mut Dice, interrupt: &mut impl FnMut(&mut Rig)) {
    rig.start_again(dice.later(rig.now + Millis::HOUR.times(2)));
    for _ in 0..dice.rng.usize(..8) {
        let mut batch = dice.batch(rig.now, true);
        for event in batch.iter_mut().filter(|event| event.timestamp == rig.now) {
            event.add_tag(Event::DELAYED_TAG);
        }
        rig.send(batch);
        interrupt(rig);
    }
    while rig.engine.is_holding() {
        rig.release_step();
        interrupt(rig);
    }
}

#[test]
fn a_restart_at_any_point_changes_no_verdict() {
    for seed in seeds() {
        let (steady, specs) = eventful_life(seed, true, |_| {});
        let mut dice = Dice::new(!seed);
        let (restarted, _) = eventful_life(seed, true, |rig| {
            if dice.one_in(4) {
                rig.restart();
            }
        });
        assert_same(seed, &specs, &steady.verdicts, &restarted.verdicts);
        assert_same(seed, &specs, &steady.warnings, &restarted.warnings);
    }
}

#[test]
fn pruning_all_that_is_not_needed_changes_no_verdict() {
    let mut pruned_away = 0;
    for seed in seeds() {
        let (whole, specs) = eventful_life(seed, false, |_| {});
        let mut dice = Dice::new(!seed);
        let (pruned, _) = eventful_life(seed, false, |rig| {
            if dice.one_in(4) {
                rig.prune();
            }
            // Otherwise memory could make up for what is gone.
            if dice.one_in(6) {
                rig.restart();
            }
        });
        assert_same(seed, &specs, &whole.verdicts, &pruned.verdicts);
        pruned_away += whole.history.events.len() - pruned.history.events.len();
    }
    assert!(pruned_away > seeds().count() * STEPS);
}

/// Events in order from `start`, and the time of the last.
fn log(dice: &mut Dice, start: Time) -> (Vec<Event>, Time) {
    let (mut events, mut now) = (vec![Event::new("other", start)], start);
    for _ in 0..STEPS {
        now = dice.later(now);
        events.extend(dice.batch(now, false));
    }
    (events, now)
}

fn live_through(rig: &mut Rig, events: &[Event]) {
    for event in events {
        rig.run_to(event.timestamp);
        rig.send([event.clone()]);
    }
}

/// Only the daemon starts a heartbeat's wait without a trigger.
fn has_heartbeat(rig: &Rig) -> bool {
    (1..=6).any(|id| {
        rig.engine.contract(id, rig.now).is_some_and(|one| one.status.waiting_since.is_some())
    })
}

fn without_ids(rig: &Rig) -> Vec<(u64, Time, bool)> {
    outcomes(rig).into_iter().map(|(contract, at, kept, _)| (contract, at, kept)).collect()
}

#[test]
fn check_gives_the_daemons_verdicts() {
    for seed in seeds() {
        let mut dice = Dice::new(seed);
        let (mut rig, specs) = set_up(&mut dice);
        if has_heartbeat(&rig) {
            continue;
        }
        let (events, _) = log(&mut dice, rig.now);
        live_through(&mut rig, &events);
        let mut checked = Vec::new();
        let mut note = |verdict: &crate::model::Verdict| {
            checked.push((verdict.contract_id, verdict.at, verdict.because.clone()))
        };
        check(specs.clone(), events, rig.locality(), None, &mut note).unwrap();
        let live: Vec<_> = rig
            .verdicts
            .into_iter()
            .map(|verdict| (verdict.contract_id, verdict.at, verdict.because))
            .collect();
        assert_same(seed, &specs, &live, &checked);
    }
}

#[test]
fn a_backtest_gives_the_daemons_verdicts() {
    for seed in seeds() {
        let mut dice = Dice { entangled: false, ..Dice::new(seed) };
        let (zone, start) = dice.start();
        let spec = ContractSpec { start_time: None, end_time: None, ..dice.contract(1, start) };
        let mut rig = Rig::new(zone.clone(), start);
        rig.save(None, spec.clone()).unwrap();
        if has_heartbeat(&rig) {
            continue;
        }
        let (events, last) = log(&mut dice, start);
        live_through(&mut rig, &events);
        rig.run_to(last + Millis(1));
        let since = spec.next_run_date.map_or(start, |first| first - Millis(1));
        let tried =
            backtest(spec.clone(), &[], since..rig.now, zone.into(), &rig.history, &|| false)
                .unwrap();
        let reasons = |verdicts: Vec<crate::model::Verdict>| -> Vec<_> {
            verdicts
                .into_iter()
                .map(|verdict| (verdict.at, verdict.trigger, verdict.because))
                .collect()
        };
        assert_same(seed, &[spec], &reasons(rig.verdicts), &reasons(tried.verdicts));
    }
}

#[test]
fn a_backlog_with_its_own_times_is_judged_as_it_would_have_been_on_time() {
    for seed in seeds() {
        let dice = || Dice { entangled: false, ..Dice::new(seed) };
        let (mut on_time, specs) = set_up(&mut dice());
        let mut dice = dice();
        let (mut held, _) = set_up(&mut dice);
        let (events, last) = log(&mut dice, held.now);
        live_through(&mut on_time, &events);
        let (before, backlog) = events.split_at(dice.rng.usize(1..events.len()));
        live_through(&mut held, before);
        held.start_again(last);
        held.send(backlog.to_vec());
        held.release();
        let [mut expected, mut caught_up] = [&on_time, &held].map(without_ids);
        expected.sort_by_key(|(contract, at, _)| (*contract, *at));
        caught_up.sort_by_key(|(contract, at, _)| (*contract, *at));
        assert_same(seed, &specs, &expected, &caught_up);
    }
}
