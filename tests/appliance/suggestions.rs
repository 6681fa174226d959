//! Suggested contracts: offered, accepted and dismissed.

use serde_json::{Value, json};

use crate::support::Appliance;

#[test]
fn one_that_is_accepted_or_dismissed_is_not_offered_again() {
    let mut appliance = Appliance::start();
    assert_eq!(appliance.list("suggestions"), [Value::Null; 0]);
    appliance.create(
        "events",
        json!([{"event_type": "<i>:battery", "value": 9}, {"event_type": "cellar:dry"}]),
    );
    let [battery, leak] = &appliance.list("suggestions")[..] else { panic!("not two") };
    assert_eq!((&battery["violated"], &leak["violated"]), (&json!(1), &json!(0)));
    let page = appliance.get("/contracts/suggestions").text;
    assert!(page.contains("Any low battery") && !page.contains("<i>"));

    assert_eq!(appliance.create("contracts", battery["contract"].clone())["ongoing"], true);
    appliance.post("suggestions/dismiss", json!({"key": leak["key"]})).expect(204);
    appliance.restart();
    assert_eq!(appliance.list("suggestions"), [Value::Null; 0]);
}
