//! What a contract would need in order to be kept.

use super::rig::Rig;
use crate::model::{ContractSpec, Event, Frequency, Millis, Pattern, Time, TimeZone};

const MORNING: Time = Time(1_736_928_000_000);

#[test]
fn a_contract_is_one_event_short_only_just_before_it_is_kept() {
    let mut rig = Rig::new(TimeZone::UTC, MORNING);
    let daily = ContractSpec::new("Pills", "2x pill");
    rig.save(None, ContractSpec { frequency: Some(Frequency::Daily), ..daily }).unwrap();
    for expected in [vec![], vec![Pattern::named("pill").into()], vec![]] {
        let outlook = rig.engine.outlook(1, rig.now, &rig.history).unwrap().unwrap();
        assert_eq!(outlook.one_short_of, expected);
        rig.send([Event::new("pill", rig.now)]);
        rig.run_to(rig.now + Millis::MINUTE);
    }
}
