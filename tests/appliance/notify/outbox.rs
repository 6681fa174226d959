//! Delivery through outages, refusals and crashes.

use std::time::Duration;

use serde_json::json;

use super::receiver::{HANG, Receiver};
use super::{channel, contract, notice, status_when, webhook};
use crate::support::Appliance;

#[test]
fn delivers_in_order_and_once_after_an_outage_with_a_kill_in_the_middle() {
    let (mut appliance, receiver) = (Appliance::start(), Receiver::down());
    let hook = webhook(&appliance, "hook", &receiver);
    contract(&appliance, "gaming", json!({"cooldown": "0s"}));
    (0..3).for_each(|_| appliance.emit("gaming"));
    let status = status_when(&appliance, &hook, "state", "retrying");
    assert!(status["error"].as_str().unwrap().contains("Connection refused"), "{status}");
    status_when(&appliance, &hook, "waiting", 3);
    appliance.emit("gaming");
    appliance.restart();
    status_when(&appliance, &hook, "waiting", 4);
    (0..2).for_each(|_| appliance.emit("gaming"));
    let receiver = receiver.listen();
    assert_eq!(receiver.fields("verdict_id", 6), [1, 2, 3, 4, 5, 6]);

    status_when(&appliance, &hook, "waiting", 0);
    appliance.sync();
    appliance.restart();
    appliance.emit("gaming");
    assert_eq!(receiver.fields("verdict_id", 7), [1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn a_kill_during_an_attempt_repeats_it_with_the_same_id() {
    let (mut appliance, receiver) = (Appliance::start(), Receiver::start().answering(&[HANG]));
    webhook(&appliance, "hook", &receiver);
    notice(&appliance, "first");
    notice(&appliance, "second");
    receiver.wait_for(1);
    appliance.restart();
    assert_eq!(receiver.fields("description", 3), ["first", "first", "second"]);
    let requests = receiver.requests();
    assert_eq!(requests[0].body, requests[1].body);
    assert_ne!(requests[1].json["delivery_id"], requests[2].json["delivery_id"]);
}

#[test]
fn retries_after_5xx_and_waits_as_long_as_a_429_asks() {
    let answers = ["429 Too Many Requests\r\nRetry-After: 2", "503 Service Unavailable"];
    let (appliance, receiver) = (Appliance::start(), Receiver::start().answering(&answers));
    let hook = webhook(&appliance, "hook", &receiver);
    notice(&appliance, "first");
    notice(&appliance, "second");
    assert_eq!(receiver.fields("description", 4), ["first", "first", "first", "second"]);
    let requests = receiver.requests();
    assert!(requests[1].at - requests[0].at >= Duration::from_secs(2));
    assert_eq!(status_when(&appliance, &hook, "delivered", 2)["state"], "ready");
    let metrics = appliance.get("/metrics").text;
    for line in [
        r#"sentinel_deliveries_total{channel="hook"} 2"#,
        r#"sentinel_delivery_failures_total{channel="hook",kind="temporary"} 2"#,
    ] {
        assert!(metrics.contains(line), "{metrics}");
    }
}

#[test]
fn a_refused_message_is_set_aside_with_its_reason_until_a_retry() {
    let receiver = Receiver::start().answering(&["403 Forbidden\r\n\r\nUnknown key hush-hush"]);
    let mut appliance = Appliance::start();
    let headers = json!({"Authorization": "Bearer hush-hush"});
    let hook =
        json!({"name": "hook", "kind": "webhook", "url": receiver.url(), "headers": headers});
    let hook = channel(&appliance, hook);
    notice(&appliance, "first");
    notice(&appliance, "second");
    status_when(&appliance, &hook, "delivered", 1);
    appliance.sync();
    appliance.restart();
    notice(&appliance, "third");
    assert_eq!(receiver.fields("description", 3), ["first", "second", "third"]);
    let reason =
        "The server answered 403 Forbidden. Check the token or the login. It said: Unknown key ***";
    assert_eq!(status_when(&appliance, &hook, "state", "refused")["error"], reason);
    assert_eq!(appliance.list(&format!("{hook}/outbox"))[0]["refusal"], reason);
    assert!(appliance.log().contains(reason) && !appliance.log().contains("hush"));

    appliance.post(&format!("{hook}/retry"), json!({})).expect(200);
    assert_eq!(receiver.fields("description", 4)[3], "first");
    status_when(&appliance, &hook, "state", "ready");
}

#[test]
fn a_server_that_hangs_delays_no_other_channel_and_no_verdict() {
    let appliance = Appliance::start();
    let (stuck, sound) = (Receiver::start().answering(&[HANG]), Receiver::start());
    let settings = json!({"name": "stuck", "kind": "webhook", "url": stuck.url(), "timeout": "5m"});
    let stuck_channel = channel(&appliance, settings);
    webhook(&appliance, "sound", &sound);
    contract(&appliance, "gaming", json!({"cooldown": "0s"}));
    (0..3).for_each(|_| appliance.emit("gaming"));
    assert_eq!(sound.fields("verdict_id", 3), [1, 2, 3]);
    assert_eq!(stuck.fields("verdict_id", 1), [1]);
    let status = appliance.status().to_string();
    assert!(status.contains(r#""backlog":3"#) && status.contains("channel:stuck"), "{status}");
    appliance.delete(&format!("{stuck_channel}/outbox")).expect(204);
    status_when(&appliance, &stuck_channel, "waiting", 0);
}

#[test]
fn a_server_that_hangs_is_given_up_on_and_tried_again() {
    let (appliance, receiver) = (Appliance::start(), Receiver::start().answering(&[HANG]));
    let settings =
        json!({"name": "hook", "kind": "webhook", "url": receiver.url(), "timeout": "1s"});
    let hook = channel(&appliance, settings);
    notice(&appliance, "first");
    status_when(&appliance, &hook, "delivered", 1);
    assert!(receiver.requests().len() >= 2);
    assert!(appliance.log().contains("no answer in time"));
}

#[test]
fn an_edit_sends_the_backlog_to_the_new_address() {
    let (appliance, receiver) = (Appliance::start(), Receiver::start());
    let slow = Receiver::start().answering(&["429 Too Many Requests\r\nRetry-After: 3600"]);
    let hook = webhook(&appliance, "hook", &slow);
    notice(&appliance, "first");
    assert!(status_when(&appliance, &hook, "state", "retrying")["next_attempt"].is_string());
    appliance
        .put(&hook, json!({"name": "hook", "kind": "webhook", "url": receiver.url()}))
        .expect(200);
    assert_eq!(receiver.fields("description", 1), ["first"]);
}
