use serde_json::json;

use super::*;

const NOON: Time = Time(1_736_942_400_000);

/// A mapper, and what it has asked to be stored.
struct Bench {
    mapper: Mapper,
    disk: HashMap<String, Last>,
    writes: usize,
}

impl Bench {
    fn new(mapping: serde_json::Value) -> Self {
        let mapping = serde_json::from_value::<Mapping>(mapping).unwrap().tidied().unwrap();
        Self {
            mapper: Mapper::new(mapping, "test", "home/+/contact/#"),
            disk: HashMap::default(),
            writes: 0,
        }
    }

    fn sample(
        &mut self,
        topic: &str,
        payload: &[u8],
        replayed: bool,
        ms: i64,
    ) -> Vec<Result<Event, PassedOver>> {
        let sample =
            Sample { topic, payload, replayed, now: NOON + Millis(ms), zone: &TimeZone::UTC };
        let mut results = Vec::new();
        for outcome in self.mapper.read(sample) {
            self.writes += usize::from(outcome.store.is_some());
            self.disk.extend(outcome.store);
            results.push(outcome.event);
        }
        results
    }

    fn timed(&mut self, payloads: &[(i64, &str)]) -> Vec<String> {
        let results =
            payloads.iter().flat_map(|(ms, text)| self.sample("t", text.as_bytes(), false, *ms));
        let shown = |event: Event| match event.value {
            Some(value) => format!("{}={value}", event.event_type),
            None => event.event_type.into(),
        };
        results.flatten().map(shown).collect()
    }

    fn events(&mut self, payloads: &[&str]) -> Vec<String> {
        self.timed(&payloads.iter().map(|text| (0, *text)).collect::<Vec<_>>())
    }

    fn restart(&mut self) {
        self.mapper.last = self.disk.clone();
    }
}

#[test]
fn a_change_is_judged_for_each_topic_and_across_restarts() {
    let mut bench = Bench::new(json!({"map": {"ON": "on", "OFF": "off"}}));
    assert_eq!(bench.events(&["ON", "\"on\"", "unavailable", "", "ON", "off"]), ["on", "off"]);
    bench.restart();
    assert_eq!(bench.sample("t", b"OFF", true, 0), [Err(PassedOver::Unchanged)]);
    assert!(bench.sample("other", b"OFF", true, 0)[0].is_ok());
}

#[test]
fn a_pins_level_at_start_is_an_event_only_if_it_changed_while_off() {
    let mut bench = Bench::new(json!({"map": {"high": "door:open", "low": "door:closed"}}));
    assert_eq!(bench.events(&["low"]), ["door:closed"]);
    bench.restart();
    assert!(bench.events(&["low"]).is_empty());
    bench.restart();
    assert_eq!(bench.events(&["high"]), ["door:open"]);
}

#[test]
fn unmapped_values_are_remembered_with_one_write() {
    let mut bench = Bench::new(json!({"map": {"playing": "tv:on"}}));
    assert!(bench.events(&["a", "b"]).is_empty());
    assert_eq!(bench.writes, 0);
    assert_eq!(bench.events(&["playing", "a", "b", "c", "d"]), ["tv:on"]);
    assert_eq!(bench.writes, 2);
    bench.restart();
    assert_eq!(bench.events(&["playing", "playing"]), ["tv:on"]);
}

#[test]
fn an_hour_of_unchanged_or_unmapped_telemetry_writes_once() {
    let mut steady = Bench::new(json!({"field": "contact", "map": {"true": "closed"}}));
    let mut unmapped = Bench::new(json!({"field": "power", "map": {"0": "off"}}));
    for n in 1..=36_000 {
        let report = format!(r#"{{"contact": true, "power": {n}}}"#);
        steady.sample("t", report.as_bytes(), false, n * 100);
        unmapped.sample("t", report.as_bytes(), false, n * 100);
    }
    assert_eq!((steady.writes, unmapped.writes), (1, 0));
}

#[test]
fn radio_repeats_are_dropped_but_a_return_is_not() {
    let map = json!({"open": "open", "closed": "closed"});
    let burst = [(0, "open"), (100, "open"), (200, "open"), (1000, "closed"), (1500, "open")];
    for when in ["every", "change"] {
        let mut bench = Bench::new(json!({"when": when, "repeat_gap": "3s", "map": map}));
        assert_eq!(bench.timed(&burst), ["open", "closed", "open"]);
        assert!(bench.timed(&[(4499, "open")]).is_empty());
        assert_eq!(bench.timed(&[(4500, "open")]).len(), usize::from(when == "every"));
    }
}

#[test]
fn every_passes_over_replays_and_needs_no_memory() {
    let mut bench = Bench::new(json!({"when": "every", "event": "press"}));
    assert_eq!(bench.sample("t", b"single", true, 0), [Err(PassedOver::Replayed)]);
    assert_eq!(bench.events(&["single", "", "single"]), ["press", "press"]);
    assert_eq!(bench.writes, 0);
}

#[test]
fn small_changes_add_up() {
    let mut bench = Bench::new(json!({"event": "t", "min_change": 0.1}));
    assert_eq!(bench.events(&["0.2", "0.24", "0.28", "0.3", "0.21"]), ["t=0.2", "t=0.3"]);
}

#[test]
fn a_scale_gives_round_decimals() {
    let mut bench = Bench::new(json!({"event": "t", "scale": 0.001}));
    assert_eq!(bench.events(&["21562", "9"]), ["t=21.562", "t=0.009"]);
}

#[test]
fn a_counter_tells_a_press_from_its_resend_and_survives_a_reboot() {
    let mut bench = Bench::new(
        json!({"field": "e", "change_field": "n", "first": "ignore", "map": {"S": "press"}}),
    );
    let report = |event: &str, count: u32| json!({"e": event, "n": count}).to_string();
    assert!(bench.events(&[&report("S", 0)]).is_empty());
    bench.restart();
    assert_eq!(bench.events(&[&report("S", 1), &report("S", 1), &report("", 0)]), ["press"]);
    bench.restart();
    assert_eq!(bench.events(&[&report("S", 1), &report("L", 2)]), ["press"]);
}

#[test]
fn a_payloads_time_is_used_when_it_can_be_read() {
    let mut bench =
        Bench::new(json!({"when": "every", "field": "v", "event": "e", "time_field": "t"}));
    for (time, meant) in [
        (json!("2025-01-15 12:00:00"), NOON),
        (json!("2025-01-15T13:00:00+0100"), NOON),
        (json!("2025-01-15T12:00:00.920969+00:00"), NOON + Millis(920)),
        (json!(1_736_942_400.45), NOON + Millis(450)),
        (json!(1_736_942_400_941_i64), NOON + Millis(941)),
        (json!("soon"), Event::UNDATED),
    ] {
        let payload = json!({"v": 1, "t": time}).to_string();
        let event = bench.sample("t", payload.as_bytes(), false, 0).remove(0).unwrap();
        assert_eq!(event.timestamp, meant, "{time}");
    }
}

#[test]
fn each_refusal_has_its_reason() {
    let mut bench = Bench::new(json!({"match": {"id": 7}, "field": "s", "map": {"a": "a"}}));
    for (payload, pass) in [
        (&vec![b' '; LARGEST_PAYLOAD + 1][..], PassedOver::TooLarge),
        (b"\xff\xd8\xff", PassedOver::Binary),
        (br#"{"id": 8, "s": "a"}"#, PassedOver::NoMatch),
        (br#"{"id": "7"}"#, PassedOver::NoField),
        (br#"{"id": 7.0, "s": null}"#, PassedOver::NotAState),
        (br#"{"id": 7, "s": "b"}"#, PassedOver::Unmapped),
    ] {
        assert_eq!(bench.sample("t", payload, false, 0), [Err(pass)]);
    }
}

#[test]
fn the_topics_that_are_followed_are_bounded() {
    let mut bench = Bench::new(json!({"event": "e"}));
    assert!((0..MOST_TOPICS).all(|n| bench.sample(&n.to_string(), b"1", false, 0)[0].is_ok()));
    assert_eq!(bench.sample("more", b"1", false, 0), [Err(PassedOver::TooManyTopics)]);
    assert!(bench.sample("0", b"2", false, 0)[0].is_ok());
}

#[test]
fn each_device_has_its_own_name_and_last_value() {
    let said = |bench: &mut Bench, topic: &str, payload: &str| {
        bench
            .sample(topic, payload.as_bytes(), false, 0)
            .remove(0)
            .map(|event| event.event_type.to_string())
    };
    let mut bench =
        Bench::new(json!({"device_from": "topic", "map": {"1": "open", "0": "closed"}}));
    assert_eq!(said(&mut bench, "home/Front Door/contact", "1").unwrap(), "front_door:open");
    assert_eq!(said(&mut bench, "home/Room 1/contact/Tür/a", "1").unwrap(), "room_1_tür_a:open");
    for own in ["home/sentinel/contact", "home//contact"] {
        assert_eq!(said(&mut bench, own, "1"), Err(PassedOver::NoDevice));
    }
    let mut bench = Bench::new(json!({"device_from": "id", "field": "t", "event": "temp"}));
    assert_eq!(said(&mut bench, "one", r#"{"id": 7, "t": 3}"#).unwrap(), "7:temp");
    assert_eq!(said(&mut bench, "one", r#"{"id": "a:b", "t": 3}"#).unwrap(), "a_b:temp");
    assert_eq!(said(&mut bench, "one", r#"{"t": 3}"#), Err(PassedOver::NoDevice));
    bench.restart();
    assert_eq!(said(&mut bench, "another", r#"{"id": 7, "t": 3}"#), Err(PassedOver::Unchanged));
}

#[test]
fn a_time_with_no_offset_is_in_the_zone_that_the_sensor_names() {
    let mut bench = Bench::new(
        json!({"field": "v", "event": "e", "time_field": "at", "time_zone": "Asia/Tokyo"}),
    );
    let event =
        bench.sample("t", br#"{"v": 1, "at": "2025-01-15T09:00:00"}"#, false, 0).remove(0).unwrap();
    assert_eq!(event.timestamp, Time::parse("2025-01-15T00:00Z", &TimeZone::UTC).unwrap());
}

#[test]
fn a_dead_probe_gives_no_event_and_does_not_spoil_the_readings_beside_it() {
    let mut bench = Bench::new(json!({"event": "t", "when": "every"}));
    assert_eq!(bench.events(&["nan", "None", "-inf", "NaN", "1"]), ["t=1"]);
    assert_eq!(Bench::new(json!({"map": {"none": "idle"}})).events(&["none"]), ["idle"]);
    let payload =
        r#"{"say":"a \" nan","AM2301":{"Temperature":19.5,"Humidity":nan,"Dew":-Infinity}}"#;
    assert_eq!(
        Bench::new(json!({"event": "t", "field": "AM2301.Temperature"})).events(&[payload]),
        ["t=19.5"]
    );
    assert_eq!(
        Bench::new(json!({"event": "h", "field": "AM2301.Humidity"})).events(&[payload]),
        [""; 0]
    );
    assert_eq!(
        Bench::new(json!({"field": "say", "map": {"a \" nan": "said"}})).events(&[payload]),
        ["said"]
    );
}

#[test]
fn a_list_matches_what_it_holds_and_ids_that_come_in_turns_count_once() {
    let mut bench = Bench::new(
        json!({"match": {"zones": "drive"}, "field": "label", "change_field": "id", "map": {"car": "car"}}),
    );
    let seen = |id: &str, zones: &[&str]| {
        json!({"id": format!("1607123955.47-{id}"), "label": "car", "zones": zones}).to_string()
    };
    let [lawn, one, other] =
        [seen("a", &["lawn"]), seen("a", &["lawn", "drive"]), seen("b", &["drive"])];
    assert_eq!(bench.events(&[&lawn, &one, &other, &one]), ["car", "car"]);
    bench.restart();
    assert_eq!(bench.events(&[&one, &other]), [""; 0]);
}

#[test]
fn it_says_why_a_payload_gave_nothing_and_points_out_a_steady_offset() {
    let mut bench = Bench::new(json!({"field": "Power", "event": "p", "time_field": "at"}));
    for (payload, why) in [
        (r#"{"Power":[12,0]}"#, PassedOver::List),
        ("{}", PassedOver::NoField),
        ("Power: 3", PassedOver::NotJson),
    ] {
        assert_eq!(bench.sample("t", payload.as_bytes(), false, 0), [Err(why)]);
    }
    for power in 0..3 {
        assert_eq!(bench.mapper.warning(), None);
        bench.events(&[
            &json!({"Power": power, "at": (NOON - Millis::HOUR.times(5)).0}).to_string()
        ]);
    }
    assert!(bench.mapper.warning().unwrap().starts_with("Its times are 5 h behind."));
}
