//! The HTTP API, against the built binary.

use std::io::Write;
use std::net::{Shutdown, TcpStream};

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Appliance, unix_millis, wait_until};

pub fn token(appliance: &Appliance, scope: &str) -> String {
    let token =
        appliance.create("tokens", json!({"name": format!("{scope} token"), "scope": scope}));
    token["token"].as_str().unwrap().to_owned()
}

/// Asserts the shape of a refusal, and gives its sentence.
#[track_caller]
pub fn refusal(answer: Answer, status: u16, field: Option<&str>) -> String {
    let json = answer.expect(status);
    assert_eq!(json.get("field"), Some(&json!(field)), "{json}");
    json["error"].as_str().unwrap().to_owned()
}

fn column(items: &[Value], field: &str) -> Value {
    items.iter().map(|item| item[field].clone()).collect()
}

#[test]
fn an_event_is_answered_as_it_is_stored() {
    let appliance = Appliance::setup().arg("--time-zone=Europe/Berlin").start();
    let event = json!({"event_type": " ku\u{308}che ", "timestamp": "2025-01-15 18:45", "tags": "a, b", "value": 2, "key": 7});
    let stored = appliance.create("events", event.clone());
    let expected = json!({
        "id": 1, "event_type": "küche", "timestamp": "2025-01-15T18:45:00.000+01:00", "description": null,
        "tags": ["a", "b"], "value": 2.0, "source": "admin", "key": "7",
    });
    assert_eq!(stored, expected);
    assert_eq!(appliance.create("events", event), json!({"id": null, "key": "7", "skipped": true}));
    let skewed = appliance.create("events", json!({"event_type": "a", "timestamp": 5}));
    assert_eq!(skewed["tags"], json!(["clock-skew"]));
    assert_eq!(appliance.list("events"), [stored, skewed]);
    assert_eq!(column(&appliance.list("event-types"), "name"), json!(["küche", "a"]));
}

#[test]
fn a_batch_is_stored_whole_or_not_at_all() {
    let appliance = Appliance::start();
    let bad = json!([{"event_type": "a"}, {"event_type": "b", "value": "warm"}]);
    assert!(refusal(appliance.post("events", bad), 400, Some("value")).starts_with("Event 2"));
    let good = json!([{"event_type": "a", "key": "k"}, {"event_type": "b", "key": "k"}, {"event_type": "c"}]);
    assert_eq!(
        appliance.create("events", good),
        json!({"stored": 2, "skipped": 1, "ids": [1, null, 2]})
    );
    assert_eq!(appliance.create("events", json!([]))["stored"], 0);
    assert_eq!(appliance.event_types(), ["a", "c"]);
}

#[test]
fn json_is_read_whatever_curl_calls_it() {
    let appliance = Appliance::start();
    for (path, body) in [
        ("events", r#"{"event_type": "a"}"#),
        ("contracts", r#"{"name": "A", "conditions": "a AFTER b"}"#),
    ] {
        let request = appliance
            .request(Method::POST, path)
            .header("content-type", "application/x-www-form-urlencoded");
        Answer::of(request.body(body)).expect(201);
    }
}

#[test]
fn every_mistake_gets_a_sentence_and_changes_nothing() {
    let appliance = Appliance::start();
    for (method, path, body, status, field, says) in [
        ("POST", "events", "", 400, None, "no body"),
        ("POST", "events", "{", 400, None, "not valid JSON"),
        ("POST", "events", "{}", 400, Some("event_type"), "required"),
        (
            "POST",
            "events",
            r#"{"event_type": "contract:x"}"#,
            400,
            Some("event_type"),
            "Sentinel's own",
        ),
        (
            "POST",
            "events",
            r#"{"event_type": "a", "timestamp": "noon"}"#,
            400,
            Some("timestamp"),
            "not a time",
        ),
        (
            "POST",
            "contracts",
            r#"{"name": "A", "conditions": "a AFTER"}"#,
            400,
            Some("conditions"),
            "rule ends here",
        ),
        (
            "POST",
            "contracts",
            r#"{"name": "A", "conditons": "a"}"#,
            400,
            Some("conditons"),
            "`conditions`",
        ),
        (
            "POST",
            "contracts",
            r#"{"name": "A", "conditions": "a AFTER b", "channels": ["x"]}"#,
            400,
            Some("channels"),
            "x",
        ),
        ("POST", "tokens", r#"{"name": "A", "scope": "root"}"#, 400, Some("scope"), "ingest"),
        ("POST", "backtest", "{}", 400, Some("contract"), "required"),
        ("POST", "sync?timeout=soon", "", 400, Some("timeout"), "30s"),
        (
            "PUT",
            "preferences",
            r#"{"time_zone": "Berlin"}"#,
            400,
            Some("time_zone"),
            "Europe/Berlin",
        ),
        ("PUT", "preferences", r#"{"colour": 1}"#, 400, Some("colour"), "has no field"),
        (
            "PUT",
            "contracts/7",
            r#"{"name": "A", "conditions": "a AFTER b"}"#,
            404,
            None,
            "no such contract",
        ),
        ("GET", "events?limit=0", "", 400, Some("limit"), "1 to 1000"),
        ("GET", "events?limit=-1", "", 400, Some("limit"), "whole number"),
        ("GET", "events?cursor=x", "", 400, Some("cursor"), "`next`"),
        ("GET", "events?since=2025-02-01&until=2025-01-01", "", 400, Some("until"), "before"),
        ("GET", "verdicts?kept=maybe", "", 400, Some("kept"), "true or false"),
        ("GET", "verdicts?contract=Nobody", "", 400, Some("contract"), "Nobody"),
        ("GET", "verdicts/1", "", 404, None, "no verdict 1"),
        ("GET", "contracts/first", "", 404, None, "whole number"),
        ("DELETE", "tokens/9", "", 404, None, "no token 9"),
        ("GET", "nothing", "", 404, None, "openapi.json"),
        ("DELETE", "events", "", 405, None, "GET"),
    ] {
        let answer = Answer::of(appliance.request(method.parse().unwrap(), path).body(body));
        let sentence = refusal(answer, status, field);
        assert!(sentence.contains(says), "{method} {path}: {sentence}");
    }
    let status = appliance.status();
    assert_eq!((&status["events_stored"], &status["contracts"]), (&json!(0), &json!(0)));
}

#[test]
fn events_are_filtered_by_type_tag_and_time() {
    let appliance = Appliance::start();
    let event = |name, hour, tags| json!({"event_type": name, "timestamp": format!("2025-01-15T{hour}:00:00Z"), "tags": tags});
    appliance.create(
        "events",
        json!([event("game:a", 10, "x"), event("game:b", 11, ""), event("run", 12, "x")]),
    );
    for (query, ids) in [
        ("type=game:a", json!([1])),
        ("type=game", json!([])),
        ("type=game:*", json!([1, 2])),
        ("tag=x", json!([1, 3])),
        ("type=game:*&tag=x", json!([1])),
        ("since=2025-01-15T12:00:00+01:00", json!([2, 3])),
        ("until=2025-01-15T12:00:00%2B01:00", json!([1])),
        ("type=&tag=&since=", json!([1, 2, 3])),
    ] {
        assert_eq!(column(&appliance.list(&format!("events?{query}")), "id"), ids, "{query}");
    }
}

#[test]
fn a_cursor_holds_among_equal_timestamps_and_new_arrivals() {
    let appliance = Appliance::start();
    let event = json!({"event_type": "a", "timestamp": "2025-01-15"});
    appliance.create("events", json!(vec![&event; 250]));
    let (mut ids, mut cursor, mut pages) = (Vec::new(), Some(String::new()), 0);
    while let Some(from) = cursor {
        let page = appliance.get(&format!("events?limit=50&cursor={from}")).expect(200);
        ids.extend(
            page["items"].as_array().unwrap().iter().map(|event| event["id"].as_u64().unwrap()),
        );
        cursor = page["next"].as_str().map(str::to_owned);
        pages += 1;
        appliance.create("events", event.clone());
    }
    assert_eq!((ids, pages), ((1..=250).rev().collect(), 5));
}

#[test]
fn a_contract_is_created_judged_edited_and_deleted() {
    let appliance = Appliance::start();
    let id = appliance.contract("Games", "game AFTER run WITHIN 1h");
    let other = appliance.contract("Other", "run AFTER stretch");
    let path = format!("contracts/{id}");
    assert_eq!(appliance.get(&path).expect(200)["state"], "unjudged");
    for event in ["game", "run", "game"] {
        appliance.emit(event);
    }
    for (query, verdicts) in [
        (format!("contract={id}"), [1, 3]),
        ("contract=Games".into(), [1, 3]),
        ("kept=false".into(), [1, 2]),
    ] {
        assert_eq!(column(&appliance.list(&format!("verdicts?{query}")), "id"), json!(verdicts));
    }
    let verdict = appliance.get("verdicts/1").expect(200);
    assert_eq!(
        (&verdict["contract"], &verdict["trigger"]["event_type"]),
        (&json!("Games"), &json!("game"))
    );

    let mut contract = appliance.get(&path).expect(200);
    assert_eq!((&contract["state"], &contract["kind"]), (&json!("kept"), &json!("triggered")));
    contract["enabled"] = json!(false);
    assert_eq!(appliance.put(&path, contract).expect(200)["state"], "paused");

    let first = appliance.get("contracts?limit=1").expect(200);
    let second =
        appliance.get(&format!("contracts?cursor={}", first["next"].as_str().unwrap())).expect(200);
    assert_eq!(
        json!([first["items"][0]["id"], second["items"][0]["id"], second["next"]]),
        json!([other, id, null])
    );

    appliance.delete(&path).expect(204);
    appliance.get(&path).expect(404);
    assert_eq!(appliance.list(&format!("verdicts?contract={id}")).len(), 2);
}

#[test]
fn verdicts_are_found_by_a_name_that_is_a_number() {
    let appliance = Appliance::start();
    appliance.contract("10000", "game AFTER steps");
    appliance.emit("game");
    assert_eq!(appliance.list("verdicts?contract=10000").len(), 1);
}

#[test]
fn a_backtest_judges_the_past_and_changes_nothing() {
    let appliance = Appliance::start();
    let ago = |name, hours: i64| json!({"event_type": name, "timestamp": unix_millis() - hours * 3_600_000});
    appliance.create("events", json!([ago("game", 1000), ago("game", 50), ago("run", 3), ago("game", 2), {"event_type": "game"}]));
    let contract = json!({"conditions": "game AFTER run WITHIN 2h"});
    let counts = |request| {
        let backtest = appliance.post("backtest", request).expect(200);
        json!([backtest["kept"], backtest["violated"]])
    };
    assert_eq!(counts(json!({"contract": contract})), json!([1, 2]));
    assert_eq!(
        counts(json!({"contract": contract, "since": unix_millis() - 5 * 3_600_000})),
        json!([1, 1])
    );
    let status = appliance.status();
    assert_eq!(
        json!([status["last_event"], status["last_verdict"], status["contracts"]]),
        json!([5, 0, 0])
    );
}

#[test]
fn sync_and_status_say_how_far_things_have_got() {
    let appliance = Appliance::start();
    appliance.contract("Games", "game AFTER run");
    appliance.emit("game");
    let synced = appliance.post("sync?timeout=1m", Value::Null).expect(200);
    assert_eq!(json!([synced["last_event"], synced["last_verdict"]]), json!([2, 1]));
    appliance.wait_for_log(&format!("Marker {} came back", synced["marker"]));
    let status = appliance.status();
    assert_eq!(status["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(json!([status["events_stored"], status["mqtt"]["connected"]]), json!([2, false]));
    assert_eq!(
        column(status["workers"].as_array().unwrap(), "name"),
        json!(["triggered", "open", "mqtt"])
    );
    assert!(appliance.get("/metrics").text.contains("sentinel_events_stored 2"));
    assert_eq!(Answer::of(appliance.http.get(appliance.url("/healthz"))).text, "ok\n");
}

#[test]
fn sync_times_out_while_verdicts_are_held_for_a_silent_broker() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut appliance = Appliance::start();
    appliance.contract("Games", "game AFTER run");
    appliance.setup.mqtt_url = Some(format!("mqtt://{}", silent.local_addr().unwrap()));
    wait_until("a sync to time out", || {
        appliance.restart();
        appliance.post("sync?timeout=10ms", Value::Null).status == 504
    });
}

#[test]
fn preferences_change_one_by_one_unless_a_setting_fixes_them() {
    let appliance = Appliance::setup().toml("quiet_hours = '22:00-07:00'").start();
    appliance.put("preferences", json!({"time_zone": "Asia/Tokyo"})).expect(200);
    let all =
        appliance.put("preferences", json!({"public_url": "https://s.example.com"})).expect(200);
    assert_eq!(json!([all["time_zone"], all["quiet_hours"]]), json!(["Asia/Tokyo", "22:00-07:00"]));
    assert_eq!(appliance.put("preferences", all.clone()).expect(200), all);
    refusal(appliance.put("preferences", json!({"quiet_hours": null})), 400, Some("quiet_hours"));
    let event = appliance.create("events", json!({"event_type": "a", "timestamp": "2025-01-15"}));
    assert_eq!(event["timestamp"], "2025-01-15T00:00:00.000+09:00");
}

#[test]
fn a_hook_takes_only_an_ingest_token_and_never_shows_it() {
    let appliance = Appliance::setup().env("SENTINEL_LOG_LEVEL", "trace").start();
    let ingest = token(&appliance, "ingest");
    let call = |method, token: &str, rest: &str| {
        Answer::of(appliance.http.request(method, appliance.url(&format!("/hook/{token}/{rest}"))))
    };
    let event = call(Method::GET, &ingest, "freezer:temp?value=-18.5&tags=a,b").expect(201);
    assert_eq!(
        json!([event["value"], event["tags"], event["source"]]),
        json!([-18.5, ["a", "b"], "ingest token"])
    );
    call(Method::POST, &ingest, "t%C3%BCr/open?value=").expect(201);
    call(Method::HEAD, &ingest, "checked").expect(200);
    refusal(call(Method::GET, &ingest, "a?value=warm"), 400, Some("value"));
    refusal(call(Method::GET, &ingest, "a?value=NaN"), 400, Some("value"));
    assert!(!refusal(call(Method::GET, &ingest, ""), 404, None).contains(&ingest));
    refusal(call(Method::GET, "wrong", "a"), 401, None);
    for other in
        [token(&appliance, "read"), token(&appliance, "admin"), crate::support::TOKEN.to_owned()]
    {
        refusal(call(Method::GET, &other, "a"), 403, None);
    }
    assert_eq!(appliance.event_types(), ["freezer:temp", "tür:open"]);
    assert!(
        !appliance.log().contains(&ingest) && !appliance.get("/metrics").text.contains(&ingest)
    );
}

#[test]
fn an_event_counts_although_its_sender_hangs_up_at_once() {
    let appliance = Appliance::start();
    let (ingest, event) = (token(&appliance, "ingest"), r#"{"event_type": "posted"}"#);
    let hook = format!("GET /hook/{ingest}/hooked HTTP/1.0\r\n\r\n");
    let post = format!(
        "POST /api/v1/events HTTP/1.1\r\nAuthorization: Bearer {ingest}\r\nContent-Length: {}\r\n\r\n{event}",
        event.len()
    );
    for request in [hook, post] {
        let send = || {
            let mut stream = TcpStream::connect(("127.0.0.1", appliance.port)).unwrap();
            stream.write_all(request.as_bytes()).unwrap();
            stream
        };
        (0..9).for_each(|_| drop(send()));
        let still_listening = send();
        still_listening.shutdown(Shutdown::Write).unwrap();
        assert!(std::io::read_to_string(still_listening).unwrap().contains(" 201 Created"));
    }
    wait_until("all twenty events", || appliance.status()["events_stored"] == 20);
}
