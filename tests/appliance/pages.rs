//! The pages, without a browser. `tests/browser` has the tests that need one.

use std::io::{BufRead, BufReader};

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Appliance, wait_until};

fn page(appliance: &Appliance, path: &str) -> String {
    let answer = appliance.get(path);
    assert_eq!(answer.status, 200, "{path}: {}", answer.text);
    answer.text
}

fn send(appliance: &Appliance, path: &str, fields: &[(&str, &str)]) -> Answer {
    Answer::of(appliance.request(Method::POST, path).header("accept", "text/html").form(fields))
}

/// The text from just after `start` up to `end`.
fn between<'a>(html: &'a str, start: &str, end: &str) -> &'a str {
    let (_, rest) = html.split_once(start).unwrap_or_else(|| panic!("no {start} in {html}"));
    rest.split_once(end).unwrap().0
}

/// At noon, UTC, so many days ago.
fn days_ago(days: i64, event_type: &str) -> Value {
    let noon = (jiff::Timestamp::now().as_second() / 86_400 - days) * 86_400 + 43_200;
    json!({"event_type": event_type, "timestamp": noon})
}

#[test]
fn the_editor_has_and_saves_every_field_under_its_api_name() {
    let appliance = Appliance::setup().arg("--time-zone=UTC").start();
    appliance
        .create("channels", json!({"name": "Hook", "kind": "webhook", "url": appliance.url("/")}));
    let fields = [
        ("name", "Walk"),
        ("description", "Round\nthe block"),
        ("conditions", "2x walk"),
        ("trigger_event", ""),
        ("frequency", "daily"),
        ("violation_message", "No walk"),
        ("start_time", "2025-01-01T08:00"),
        ("end_time", "2125-01-01T08:00"),
        ("next_run_date", "2124-01-01T21:00"),
        ("poll_every", "30s"),
        ("enabled", "true"),
        ("priority", "high"),
        ("channels", "Hook"),
        ("cooldown", "10m"),
        ("remind_every", "1h"),
        ("max_reminders", "3"),
        ("warn_before", "2h"),
    ];
    assert_eq!(send(&appliance, "/contracts", &fields).status, 303);
    let stored = appliance.get("contracts/1").expect(200);
    let editor = page(&appliance, "/contracts/1/edit");
    for (name, value) in fields {
        assert!(editor.contains(&format!("name=\"{name}\"")), "{name}");
        let kept = stored[name].as_str().map_or_else(|| stored[name].to_string(), str::to_owned);
        assert!(kept.contains(value), "{name} is {kept}");
    }
}

#[test]
fn saving_leaves_alone_the_seconds_that_the_form_cannot_show() {
    let appliance = Appliance::setup().arg("--time-zone=UTC").start();
    let start = "2025-01-01T08:00:30.500+00:00";
    appliance
        .create("contracts", json!({"name": "a", "conditions": "a AFTER b", "start_time": start}));
    let shown = "2025-01-01T08:00";
    let fields = [
        ("name", "b"),
        ("conditions", "a AFTER b"),
        ("start_time", shown),
        ("shown_start_time", shown),
    ];
    assert_eq!(send(&appliance, "/contracts/1/edit", &fields).status, 303);
    let stored = appliance.get("contracts/1").expect(200);
    assert_eq!((&stored["name"], &stored["start_time"]), (&json!("b"), &json!(start)));
    assert_eq!(stored["enabled"], true);
}

#[test]
fn an_unfinished_sentence_is_not_reported_as_saved() {
    let appliance = Appliance::start();
    let rule = "a EXPECT b WITHIN 1h";
    appliance.contract("Door", rule);
    let editor = page(&appliance, "/contracts/1/edit");
    let built = between(&editor, "name=\"built\" value=\"", "\"");
    let save = |deadline| {
        let text = [("name", "Door"), ("conditions", rule), ("shown", rule), ("built", built)];
        let sentence = [("shape", "expect"), ("when", "a"), ("goal", "c"), ("deadline", deadline)];
        send(&appliance, "/contracts/1/edit", &[text, sentence].concat())
    };
    let refused = save("");
    assert!(refused.status == 400 && refused.text.contains("The sentence is unfinished"));
    assert_eq!(between(between(&refused.text, "id=\"goal\"", ">"), "value=\"", "\""), "c");
    assert_eq!(save("2h").status, 303);
    assert_eq!(appliance.get("contracts/1").expect(200)["conditions"], "a EXPECT c WITHIN 2h");
}

#[test]
fn a_message_of_several_lines_is_edited_as_such() {
    let appliance = Appliance::start();
    let contract = json!({"name": "a", "conditions": "a AFTER b", "violation_message": "One\nTwo"});
    appliance.create("contracts", contract);
    let editor = page(&appliance, "/contracts/1/edit");
    let field = between(&editor, "name=\"violation_message\"", "</textarea>");
    assert!(field.ends_with(">One\nTwo"), "{field}");
}

#[test]
fn editing_a_sensor_keeps_what_its_form_cannot_spell() {
    let appliance = Appliance::start();
    let (map, only_if, tags) = (json!({"a = b": "on"}), json!({"ok": true}), json!(["x,y"]));
    let sensor = json!({
        "name": "s", "kind": "mqtt", "topic": "t", "map": map, "match": only_if, "tags": tags
    });
    appliance.create("sensors", sensor);
    let save = |tags| {
        let plain = [("name", "s"), ("kind", "mqtt"), ("topic", "t")];
        let lists = [("map", "a = b = on\r\n"), ("match", "ok = true\r\n"), ("tags", tags)];
        assert_eq!(send(&appliance, "/sensors/1/edit", &[plain, lists].concat()).status, 303);
        let stored = appliance.get("sensors/1").expect(200);
        json!([stored["map"], stored["match"], stored["tags"]])
    };
    assert_eq!(save("x,y"), json!([map, only_if, tags]));
    assert_eq!(save("z"), json!([map, only_if, ["z"]]));
}

#[test]
fn a_decimal_comma_is_read_unless_it_could_group_thousands() {
    let appliance = Appliance::start();
    let log = |value| send(&appliance, "/events", &[("event_type", "steps"), ("value", value)]);
    let refused = log("8,500");
    assert!(refused.status == 400 && refused.text.contains("Write 8500 or 8.500."));
    for (typed, value) in [("8,5", 8.5), ("-0,125", -0.125), ("8.500", 8.5)] {
        assert_eq!(log(typed).status, 303);
        assert_eq!(appliance.get("events").expect(200)["items"][0]["value"], value);
    }
}

#[test]
fn every_template_opens_with_a_reading_and_no_error() {
    let appliance = Appliance::start();
    let list = page(&appliance, "/contracts");
    let keys: Vec<&str> =
        list.split("?template=").skip(1).map(|rest| between(rest, "", "\"")).collect();
    assert!(keys.len() >= 10);
    for key in keys {
        let editor = page(&appliance, &format!("/contracts/new?template={key}"));
        assert!(editor.contains("id=\"reading\"") && !editor.contains("says more than"), "{key}");
    }
}

#[test]
fn the_streak_counts_kept_days_since_the_last_violated_one() {
    let appliance = Appliance::setup().arg("--time-zone=UTC").start();
    appliance.contract("Snacks", "snack AFTER walk TODAY");
    let mut events = vec![days_ago(60, "walk"), days_ago(60, "snack"), days_ago(50, "snack")];
    for days in [45, 40, 3, 1] {
        events.push(days_ago(days, "walk"));
        events.extend(vec![days_ago(days, "snack"); 120]);
    }
    appliance.create("events", events.into());
    let streak = || between(&page(&appliance, "/contracts/1"), "id=\"streak\">", "<").to_owned();
    assert_eq!(streak(), "4 days");
    appliance.create("events", days_ago(2, "snack"));
    assert_eq!(streak(), "1 day");
}

#[test]
fn lists_are_paged_and_pages_stay_small() {
    let appliance = Appliance::start();
    let contracts =
        (0..120).map(|n| json!({"name": format!("Rule {n}"), "conditions": "a AFTER b"}));
    appliance.post("import", contracts.collect()).expect(200);
    appliance.create("events", vec![json!({"event_type": "a"}); 3].into());
    wait_until("the violations", || page(&appliance, "/").contains("120 contracts need attention"));
    for path in ["/", "/contracts", "/contracts/1", "/events", "/violations", "/notifications"] {
        assert!(page(&appliance, path).len() < 120_000, "{path}");
    }
    let rows = |path| page(&appliance, path).matches("<li id=\"contract-").count();
    assert_eq!(
        [rows("/contracts"), rows("/contracts?page=3"), rows("/contracts?q=RULE+11")],
        [50, 20, 11]
    );
}

#[test]
fn a_token_that_may_only_read_finds_no_secret_in_the_settings() {
    let toml = "heartbeat_url = \"http://127.0.0.1:9/ping-key\"\n[mqtt]\ndevice_username = \"devices\"\ndevice_password = \"device-key\"";
    let appliance = Appliance::setup().toml(toml).start();
    let token = appliance.create("tokens", json!({"name": "Wall", "scope": "read"}));
    let secret = token["secret"].as_str().or(token["token"].as_str()).unwrap();
    let read = Answer::of(appliance.http.get(appliance.url("/settings")).bearer_auth(secret));
    assert_eq!(read.status, 200);
    for secret in ["ping-key", "device-key"] {
        assert!(page(&appliance, "/settings").contains(secret));
        assert!(!read.text.contains(secret));
    }
}

#[test]
fn preferences_are_saved_and_a_bad_one_is_refused() {
    let appliance = Appliance::start();
    let fields =
        |until| [("time_zone", "Asia/Tokyo"), ("quiet_hours", "22:00"), ("quiet_until", until)];
    let refused = send(&appliance, "/settings", &fields(""));
    assert!(refused.status == 400 && refused.text.contains("quiet_hours-problem"));
    assert_eq!(send(&appliance, "/settings", &fields("07:00")).status, 303);
    assert_eq!(appliance.status()["clock"]["time_zone"], "Asia/Tokyo");
    assert!(page(&appliance, "/settings").contains("value=\"07:00\""));
}

#[test]
fn a_change_between_the_page_and_its_stream_is_not_missed() {
    let appliance = Appliance::start();
    let stream =
        between(&page(&appliance, "/events"), "data-stream=\"", "\"").replace("&#38;", "&");
    appliance.emit("late");
    let response = appliance.request(Method::GET, &stream).send().unwrap();
    assert_eq!(BufReader::new(response).lines().next().unwrap().unwrap(), "event: change");
}

#[test]
fn assets_are_compressed_and_cached_only_under_their_hash() {
    let appliance = Appliance::start();
    let styles = between(&page(&appliance, "/"), "stylesheet\" href=\"", "\"").to_owned();
    let fetch = |path: &str| {
        appliance.http.get(appliance.url(path)).header("accept-encoding", "gzip").send().unwrap()
    };
    let current = fetch(&styles);
    assert_eq!(current.headers()["content-encoding"], "gzip");
    assert_eq!(current.headers()["cache-control"], "max-age=31536000, immutable");
    assert_eq!(fetch("/assets/00000000/style.css").headers()["cache-control"], "no-store");
}

#[test]
fn acknowledging_all_spares_what_came_after_the_page_was_drawn() {
    let appliance = Appliance::start();
    let violate = |name: &str| {
        appliance.contract(name, &format!("{name} AFTER exercise"));
        appliance.emit(name);
    };
    let new = || page(&appliance, "/violations").matches(">New</span>").count();
    ["tv", "gaming"].into_iter().for_each(violate);
    wait_until("two new violations", || new() == 2);
    let drawn = page(&appliance, "/violations");
    let through =
        between(between(&drawn, "acknowledge-all", "</form>"), "\"through\" value=\"", "\"");
    violate("snack");
    wait_until("a third", || new() == 3);
    send(&appliance, "/violations/acknowledge", &[("through", through)]);
    assert_eq!(new(), 1);
}
