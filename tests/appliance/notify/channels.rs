//! What ntfy and webhooks are sent, who gets what, and the channels' API.

use reqwest::Method;
use ring::hmac;
use serde_json::json;

use super::receiver::Receiver;
use super::{AWKWARD, channel, contract, notice, test_error, webhook};
use crate::support::{Answer, Appliance, Certificates, Mosquitto};

#[test]
fn ntfy_gets_json_at_its_root_with_the_text_intact() {
    let appliance = Appliance::setup().toml("public_url = \"https://pi.example/\"").start();
    let receiver = Receiver::start();
    let ntfy = json!({"name": "phone", "kind": "ntfy", "url": receiver.url(), "topic": "home", "token": "tk_1"});
    channel(&appliance, ntfy);
    let settings = json!({"name": "Tür 🚪", "violation_message": AWKWARD, "priority": "high"});
    contract(&appliance, "door", settings);
    appliance.create("events", json!({"event_type": "door", "timestamp": "2025-01-15T18:45:22Z"}));
    let request = &receiver.wait_for(1)[0];
    assert_eq!(
        [&request.line, &request.headers["authorization"]],
        ["POST / HTTP/1.1", "Bearer tk_1"]
    );
    let because = appliance.list("verdicts")[0]["because"].as_str().unwrap().to_owned();
    let expected = json!({
        "topic": "home",
        "title": "Tür 🚪",
        "message": format!("{AWKWARD}\n{because}\nViolated at 18:45 on Wed 15 Jan."),
        "priority": 4,
        "tags": ["warning"],
        "click": "https://pi.example/verdicts/1",
    });
    let mut sent = request.json.clone();
    assert!(sent.as_object_mut().unwrap().remove("actions").is_some());
    assert_eq!(sent, expected);
}

#[test]
fn a_webhook_gets_the_violation_event_signed_with_a_secret_that_an_edit_keeps() {
    let (appliance, receiver) = (Appliance::start(), Receiver::start());
    let url = format!("{}/in?key=hush-1", receiver.url());
    let settings = json!({"name": "hook", "kind": "webhook", "url": url, "secret": "hush-2", "headers": {"X-Key": "hush-3"}});
    let hook = channel(&appliance, settings);
    let shown = appliance.get(&hook).expect(200);
    assert_eq!(shown["secrets"], json!(["secret"]));
    let replies = [
        appliance.put(&hook, shown).expect(200),
        appliance.get("channels").json,
        appliance.status(),
    ];
    assert!(!json!(replies).to_string().contains("hush"));

    contract(&appliance, "door", json!({"violation_message": AWKWARD}));
    appliance.create("events", json!({"event_type": "door", "timestamp": 1_736_966_722}));
    let request = &receiver.wait_for(1)[0];
    assert_eq!(
        [&request.line, &request.headers["x-key"]],
        ["POST /in?key=hush-1 HTTP/1.1", "hush-3"]
    );
    let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"hush-2"), &request.body);
    assert_eq!(
        request.headers["x-sentinel-signature"],
        format!("sha256={}", hex::encode(signature))
    );
    let expected = json!({
        "event_type": "contract:invalidation",
        "timestamp": 1_736_966_722,
        "description": "Contract: door rendered invalid",
        "tags": ["contracts", "notification"],
        "contract": "door",
        "contract_id": 1,
        "verdict_id": 1,
        "priority": "normal",
        "message": AWKWARD,
        "kind": "violation",
        "delivery_id": request.headers["x-sentinel-delivery"],
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&request.json[field], value, "{field}");
    }
    let link = request.json["link"].as_str().unwrap();
    assert!(link.ends_with(&format!(".local:{}/verdicts/1", appliance.port)), "{link}");
}

#[test]
fn a_contract_may_list_channels_and_a_channel_may_set_a_lowest_priority() {
    let appliance = Appliance::start();
    let (all, urgent, chosen) = (Receiver::start(), Receiver::start(), Receiver::start());
    webhook(&appliance, "all", &all);
    let chosen_channel = webhook(&appliance, "chosen", &chosen);
    let settings =
        json!({"name": "urgent", "kind": "webhook", "url": urgent.url(), "min_priority": "high"});
    channel(&appliance, settings);
    let private =
        contract(&appliance, "private", json!({"channels": ["chosen"], "priority": "high"}));
    contract(&appliance, "usual", json!({}));
    let slip = json!({"name": "slip", "conditions": "a AFTER b", "channels": ["chozen"]});
    assert_eq!(appliance.post("contracts", slip).expect(400)["field"], "channels");
    assert!(appliance.delete(&chosen_channel).expect(400)["error"].to_string().contains("private"));
    let renamed = json!({"name": "mine", "kind": "webhook", "url": chosen.url()});
    appliance.put(&chosen_channel, renamed).expect(200);
    assert_eq!(appliance.get(&format!("contracts/{private}")).json["channels"], json!(["mine"]));

    appliance.emit("private");
    appliance.emit("usual");
    appliance.create("events", json!({"event_type": "flood", "tags": "notification,critical"}));
    assert_eq!(chosen.fields("title", 3), ["private", "usual", "flood"]);
    assert_eq!(all.fields("title", 2), ["usual", "flood"]);
    assert_eq!(urgent.fields("title", 1), ["flood"]);
}

#[test]
fn imported_violations_and_notices_reach_no_channel_and_no_topic() {
    let elsewhere = Appliance::start();
    contract(&elsewhere, "gaming", json!({}));
    elsewhere.emit("gaming");
    notice(&elsewhere, "old news");
    let history = elsewhere.get("export/events?format=jsonl").text;

    let (broker, receiver) = (Mosquitto::start(), Receiver::start());
    let (appliance, listener) = (Appliance::with_broker(&broker), broker.client());
    listener.subscribe("sentinel/violations");
    webhook(&appliance, "hook", &receiver);
    contract(&appliance, "gaming", json!({}));
    contract(&appliance, "live", json!({}));
    Answer::of(appliance.request(Method::POST, "import").body(history)).expect(200);
    assert_eq!(appliance.event_types(), ["gaming", "contract:invalidation", "note"]);
    assert!(appliance.list("alerts").is_empty());

    // Both keep order, so anything from the import would come before these.
    notice(&appliance, "fresh news");
    appliance.emit("live");
    let sent = receiver.fields("description", 2);
    assert_eq!(sent, ["fresh news", "Contract: live rendered invalid"]);
    assert_eq!(listener.receive().json()["contract"], "live");
    assert!(appliance.list("notifications/held").is_empty());
}

#[test]
fn a_test_reports_the_real_error_and_follows_no_redirect() {
    let answers =
        ["404 Not Found\r\n\r\nNo such hook", "307 Temporary Redirect\r\nLocation: /moved"];
    let (appliance, receiver) = (Appliance::start(), Receiver::start().answering(&answers));
    let hook = webhook(&appliance, "hook", &receiver);
    let expected = "The server answered 404 Not Found. Check the address. It said: No such hook";
    assert_eq!(test_error(&appliance, &hook), expected);
    assert!(test_error(&appliance, &hook).contains("Redirects are not followed"));
    assert_eq!(appliance.post(&format!("{hook}/test"), json!({})).expect(200)["delivered"], true);
    assert_eq!(receiver.fields("kind", 3), ["test"; 3]);
}

#[test]
fn https_is_verified_and_a_wrong_certificate_refused() {
    let (right, wrong) = (Certificates::generate(), Certificates::generate());
    let appliance = Appliance::setup().env("SSL_CERT_FILE", right.ca.display().to_string()).start();
    let (known, stranger) = (Receiver::start_tls(&right), Receiver::start_tls(&wrong));
    let by_system = webhook(&appliance, "by the system's list", &known);
    appliance.post(&format!("{by_system}/test"), json!({})).expect(200);
    let hook = webhook(&appliance, "stranger", &stranger);
    assert!(test_error(&appliance, &hook).contains("invalid peer certificate"));
    assert!(stranger.requests().is_empty());

    notice(&appliance, "private");
    let trusting =
        json!({"name": "stranger", "kind": "webhook", "url": stranger.url(), "ca": wrong.ca_pem()});
    appliance.put(&hook, trusting).expect(200);
    assert_eq!(stranger.fields("description", 1), ["private"]);
}

#[test]
fn a_deleted_channel_frees_its_name_but_not_its_id() {
    let (mut appliance, receiver) = (Appliance::start(), Receiver::down());
    let hook = webhook(&appliance, "hook", &receiver);
    let twin = json!({"name": "hook", "kind": "webhook", "url": receiver.url()});
    assert_eq!(appliance.post("channels", twin.clone()).expect(400)["field"], "name");
    notice(&appliance, "never sent");
    appliance.delete(&hook).expect(204);
    appliance.restart();
    appliance.get(&hook).expect(404);
    let again = appliance.create("channels", twin);
    assert_eq!([&again["id"], &again["status"]["waiting"]], [2, 0]);
}

#[test]
fn a_pin_is_checked_and_says_when_it_cannot_be_driven() {
    let appliance = Appliance::start();
    // A chip that no machine has, so that no test drives a real pin.
    let lamp = |name| json!({"name": name, "kind": "gpio", "pin": 17, "chip": "absent"});
    let off_header = json!({"name": "lamp", "kind": "gpio", "pin": 40});
    assert_eq!(appliance.post("channels", off_header).expect(400)["field"], "pin");
    let path = channel(&appliance, lamp("lamp"));
    let refusal = appliance.post("channels", lamp("buzzer")).expect(400);
    assert_eq!(refusal["error"], "Pin 17 is taken by the channel \"lamp\". Choose another pin.");
    let status = appliance.put(&path, lamp("lamp")).expect(200)["status"].take();
    assert_eq!([&status["state"], &status["active"]], [&json!("failed"), &json!(false)]);
    assert_eq!(status["error"], test_error(&appliance, &path));
    appliance.delete(&path).expect(204);
    channel(&appliance, lamp("buzzer"));
}
