//! A made-up month in a made-up home, judged by the real engine.

mod household;

use crate::engine::{Engine, RECIPES};
use crate::model::{ContractSpec, Frequency, Millis, Priority, Time, TimeZone};
use crate::pipeline::state;
use crate::store::{StoreError, StoreWriter};

/// Fills an empty store with the weeks up to `now`.
pub fn fill(disk: &mut StoreWriter, now: Time, zone: &TimeZone) -> Result<(), StoreError> {
    let store = disk.store().clone();
    let start = (now - Millis::DAY.times(household::DAYS)).midnight(zone);
    let mut engine = Engine::start(state::load_engine(&store, zone.clone().into())?, start);
    for spec in contracts(start, zone) {
        if let Err(refusal) = engine.save_contract(None, spec, start, &store)? {
            tracing::warn!("A contract of the demo was refused: {refusal}");
        }
    }
    for event in household::events(start..now, zone) {
        let time = event.timestamp;
        run_to(&mut engine, time, disk)?;
        engine.events(vec![event], (time, false), &store)?;
    }
    run_to(&mut engine, now, disk)?;
    disk.commit(&state::commit_of(engine.take_changes()))
}

/// Stops at each due time, so that warnings come when they would have.
fn run_to(engine: &mut Engine, time: Time, disk: &StoreWriter) -> Result<(), StoreError> {
    while let Some(due) = engine.next_due().filter(|due| *due <= time) {
        engine.advance(due, disk.store())?;
    }
    Ok(())
}

/// Every recipe, and two more that show `KEPT` and a pause.
fn contracts(start: Time, zone: &TimeZone) -> Vec<ContractSpec> {
    let from_recipes = RECIPES.iter().map(|recipe| ContractSpec {
        description: Some(recipe.purpose.to_owned()),
        priority: match recipe.key {
            "stove-left-on" | "doubled-dose" => Priority::Critical,
            "warm-freezer" | "missed-dose" | "no-movement" => Priority::High,
            "laundry-left" | "weekly-goal" => Priority::Low,
            _ => Priority::Normal,
        },
        warn_before: match recipe.key {
            "daily-habit" => Some(Millis::HOUR.times(2)),
            "screen-time" => Some(Millis::MINUTE.times(15)),
            _ => None,
        },
        ..recipe.spec(start, zone)
    });
    let television = ContractSpec {
        description: Some("On weekdays the television needs yesterday's exercise.".to_owned()),
        violation_message: Some("No television after a day without exercise".to_owned()),
        ..ContractSpec::new(
            "Earned television",
            "tv:on AFTER KEPT \"Daily exercise\" OR ON sat,sun",
        )
    };
    let plants = ContractSpec {
        description: Some("Paused while the plants are at the neighbours'.".to_owned()),
        frequency: Some(Frequency::Weekly),
        enabled: false,
        ..ContractSpec::new("Water the plants", "2x plants:watered")
    };
    from_recipes.chain([television, plants]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::find_zone;

    #[test]
    fn at_any_hour_each_contract_has_both_verdicts_and_some_need_attention() {
        let zone = find_zone("America/New_York").unwrap();
        for written in ["2025-03-10 00:05", "2025-06-14 09:30", "2025-11-05 21:00"] {
            let (folder, now) =
                (tempfile::tempdir().unwrap(), Time::parse(written, &zone).unwrap());
            let mut disk = crate::store::open(folder.path()).unwrap();
            fill(&mut disk, now, &zone).unwrap();
            assert!(disk.store().head().newest.unwrap() <= now);

            let mut engine =
                Engine::start(state::load_engine(disk.store(), zone.clone().into()).unwrap(), now);
            engine.advance(now, disk.store()).unwrap();
            assert_eq!(engine.take_changes().verdicts, []);
            let definitions = engine.definitions();
            assert_eq!(definitions.len(), RECIPES.len() + 2);
            let verdicts = disk.store().verdicts_after(0, 10_000).unwrap();
            for definition in definitions.iter().filter(|definition| definition.spec.enabled) {
                let has = |kept| {
                    verdicts.iter().any(|v| v.contract_id == definition.id && v.kept == kept)
                };
                assert!(has(true) && has(false), "{written}: {}", definition.spec.name);
            }
            let status = |name: &str| {
                let definition = definitions.iter().find(|definition| definition.spec.name == name);
                engine.contract(definition.unwrap().id, now).unwrap().status
            };
            assert_eq!(status("Nightly backup").kept, Some(false));
            assert_eq!(status("Laundry left in the washer").kept, Some(false));
            assert_eq!(status("Warm freezer").kept, Some(true));
        }
    }
}
