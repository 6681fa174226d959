use serde_json::json;

use super::*;
use crate::model::{Time, TimeZone};
use crate::notify::wording::Locale;

fn ntfy() -> Value {
    json!({"name": "a", "kind": "ntfy", "url": "https://push.example", "topic": "home", "token": "hush-1"})
}

fn webhook() -> Value {
    json!({"name": "a", "kind": "webhook", "url": "https://me:hush-1@hook.example/in/hush-5-0123456789abcdef?key=hush-2",
        "headers": {"Authorization": "Bearer hush-3"}, "secret": "hush-4"})
}

fn email() -> Value {
    json!({"name": "a", "kind": "email", "host": "smtp.example", "username": "me", "password": "hush-1",
        "from": "pi@home.example", "to": "\"Ng, Zoë\" <zoe@home.example>, al@home.example"})
}

fn with(mut json: Value, changes: Value) -> Value {
    json.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    json
}

fn stored(json: Value) -> ChannelSpec {
    ChannelSpec::from_json(json, None).unwrap()
}

fn shown(spec: &ChannelSpec) -> Value {
    json!(spec.without_secrets().0)
}

#[test]
fn a_channel_is_stored_whole_and_shown_without_its_secrets() {
    for json in [ntfy(), webhook(), email()] {
        let spec = stored(json);
        assert!(serde_json::from_value::<ChannelSpec>(json!(spec)).unwrap() == spec);
        assert!(!shown(&spec).to_string().contains("hush"), "{}", shown(&spec));
        assert!(ChannelSpec::from_json(shown(&spec), Some(&spec)).unwrap() == spec);
    }
}

#[test]
fn a_stored_secret_never_follows_a_change_of_address() {
    let elsewhere = json!({"url": "https://other.example"});
    for (json, change, field) in [
        (ntfy(), elsewhere.clone(), "token"),
        (webhook(), elsewhere.clone(), "secret"),
        (webhook(), with(elsewhere, json!({"secret": ""})), "headers"),
        (webhook(), json!({"url": "https://other.example/in?key=***"}), "url"),
        (webhook(), json!({"url": "https://other.example/in/***"}), "url"),
        (email(), json!({"host": "other.example"}), "password"),
        (email(), json!({"port": 2525}), "password"),
        (email(), json!({"tls": "none", "port": 587}), "password"),
    ] {
        let spec = stored(json);
        let refusal =
            ChannelSpec::from_json(with(shown(&spec), change), Some(&spec)).err().unwrap();
        assert_eq!(refusal.field.as_deref(), Some(field), "{refusal}");
    }
}

#[test]
fn empty_text_removes_a_secret() {
    let spec = stored(ntfy());
    let edited = ChannelSpec::from_json(with(ntfy(), json!({"token": ""})), Some(&spec)).unwrap();
    assert_eq!((spec.without_secrets().1, edited.without_secrets().1), (vec!["token"], vec![]));
}

#[test]
fn a_refusal_names_the_field_and_no_secret() {
    for (json, change, field) in [
        (ntfy(), json!({"kind": "pager"}), "kind"),
        (ntfy(), json!({"name": " "}), "name"),
        (ntfy(), json!({"min_priority": "urgent"}), "min_priority"),
        (ntfy(), json!({"topik": "home"}), "topik"),
        (ntfy(), json!({"topic": "my/home"}), "topic"),
        (ntfy(), json!({"url": "https://push.example/home"}), "url"),
        (ntfy(), json!({"url": "ftp://hush.example"}), "url"),
        (ntfy(), json!({"token": "hush\r\nX: y"}), "token"),
        (ntfy(), json!({"timeout": "0s"}), "timeout"),
        (ntfy(), json!({"ca": "no certificate"}), "ca"),
        (webhook(), json!({"headers": "Authorization: hush"}), "headers"),
        (webhook(), json!({"headers": {"Authorization: hush": "x"}}), "headers"),
        (webhook(), json!({"headers": {"X-Key": "hush\nX: y"}}), "headers"),
        (webhook(), json!({"headers": {"Content-Length": "1"}}), "headers"),
        (email(), json!({"host": "smtp.example:587"}), "host"),
        (email(), json!({"password": ["hush"]}), "password"),
        (email(), json!({"username": ""}), "username"),
        (email(), json!({"to": []}), "to"),
        (email(), json!({"to": ["al@home.example\r\nBcc: x@y.example"]}), "to"),
        (email(), json!({"from": "pi"}), "from"),
    ] {
        let refusal = ChannelSpec::from_json(with(json, change), None).err().unwrap();
        assert_eq!(refusal.field.as_deref(), Some(field), "{refusal}");
        assert!(!refusal.message.contains("hush"), "{refusal}");
    }
}

#[test]
fn a_long_message_is_cut_to_what_ntfy_takes() {
    let Target::Ntfy(ntfy) = stored(ntfy()).target else { panic!("not ntfy") };
    let locale = Locale { zone: TimeZone::UTC, site: "http://pi.local".to_owned() };
    for character in ["🎮", "ü", "\u{1}", "\""] {
        let letter = Letter { body: character.repeat(9000), ..Letter::test("a", Time(0), &locale) };
        let request = ntfy.request(&letter);
        let json: Value = serde_json::from_slice(&request).unwrap();
        let message = json["message"].as_str().unwrap();
        assert!(request.len() < 8192 && (1000..4096).contains(&message.len()), "{character}");
        assert_eq!(message.replace(character, ""), "…");
    }
}

#[test]
fn an_error_is_one_line_with_no_secret() {
    let Target::Webhook(hook) = stored(webhook()).target else { panic!("not a webhook") };
    let echo = "Bad key hush-2\r\nfor me:hush-1 with\u{1b} Bearer hush-3";
    assert_eq!(secrets::scrub(echo, hook.secrets()), "Bad key *** for me:*** with Bearer ***");
}
