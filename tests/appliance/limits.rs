//! Slow, large and numerous requests get a clear refusal, and hold nobody else up.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread;

use reqwest::Method;
use serde_json::{Value, json};

use crate::access::{log_in, login_form, set_up};
use crate::api::{refusal, token};
use crate::support::{Answer, Appliance, PATIENCE, TOKEN, wait_for};

const LIVE: &str = "/live?topic=verdicts&seen=0";
const MIB: usize = 1 << 20;

fn open(appliance: &Appliance, start: &str) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", appliance.port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(start.as_bytes()).unwrap();
    stream
}

fn head_of_post(length: usize) -> String {
    format!(
        "POST /api/v1/events HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\nConnection: close\r\nContent-Length: {length}\r\n"
    )
}

/// A request that has been let in, and whose body is awaited.
fn begin_post(appliance: &Appliance, length: usize) -> TcpStream {
    let mut stream =
        open(appliance, &format!("{}Expect: 100-continue\r\n\r\n", head_of_post(length)));
    let mut go_on = [0; 25];
    stream.read_exact(&mut go_on).unwrap();
    assert_eq!(&go_on, b"HTTP/1.1 100 Continue\r\n\r\n");
    stream
}

/// All that is said before the connection ends.
fn rest_of(mut stream: TcpStream) -> String {
    let mut said = Vec::new();
    let ended = stream.read_to_end(&mut said);
    assert!(
        !ended.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock),
        "it stayed open"
    );
    String::from_utf8_lossy(&said).into_owned()
}

fn memory_kib(appliance: &mut Appliance, measure: &str) -> usize {
    let status =
        std::fs::read_to_string(format!("/proc/{}/status", appliance.process().id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(measure)).unwrap();
    line.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap()
}

fn judge_one(appliance: &Appliance) {
    let before = appliance.status()["last_verdict"].as_u64().unwrap();
    appliance.emit("game");
    assert_eq!(appliance.status()["last_verdict"], before + 1);
}

fn judging() -> Appliance {
    let appliance = Appliance::start();
    appliance.contract("Games", "game AFTER run");
    appliance
}

#[test]
fn an_event_and_a_batch_have_their_limits() {
    let appliance = Appliance::start();
    let tags = |count| (0..count).map(|n| format!("t{n}")).collect::<Vec<_>>();
    let largest = json!({"event_type": "é".repeat(255), "description": "d".repeat(16_384), "tags": tags(32), "key": "k".repeat(255)});
    for (field, over) in [
        ("event_type", json!("é".repeat(256))),
        ("description", json!("d".repeat(16_385))),
        ("tags", json!(tags(33))),
        ("key", json!("k".repeat(256))),
    ] {
        let mut event = largest.clone();
        event[field] = over;
        refusal(appliance.post("events", event), 400, Some(field));
    }
    appliance.create("events", largest);

    let distinct =
        |count| (0..count).map(|n| json!({"event_type": format!("type{n}")})).collect::<Value>();
    assert!(refusal(appliance.post("events", distinct(10_001)), 400, None).contains("10000"));
    appliance.create("events", distinct(9_999));
    refusal(appliance.post("events", json!({"event_type": "one more"})), 400, Some("event_type"));
    appliance.emit("type0");
    assert_eq!(
        appliance.get("events?limit=5000").expect(200)["items"].as_array().unwrap().len(),
        1000
    );
}

#[test]
fn a_large_body_or_header_is_refused() {
    let appliance = Appliance::start();
    let unsent = rest_of(open(&appliance, &format!("{}\r\n", head_of_post(4 * MIB + 1))));
    assert!(unsent.starts_with("HTTP/1.1 413") && unsent.contains("4 MiB"), "{unsent}");

    let post = |body| Answer::of(appliance.request(Method::POST, "events").body(body));
    let padded = |size: usize| format!("[{}]", " ".repeat(size - 2));
    post(reqwest::blocking::Body::from(padded(4 * MIB))).expect(201);
    let chunked = reqwest::blocking::Body::new(std::io::Cursor::new(padded(4 * MIB + 1)));
    assert!(refusal(post(chunked), 413, None).contains("4 MiB"));

    let wordy = json!({"name": "A", "conditions": "a AFTER b", "description": "d".repeat(MIB / 4)});
    assert!(refusal(appliance.post("contracts", wordy), 413, None).contains("256 KiB"));
    assert!(
        refusal(Answer::of(login_form(&appliance, &"p".repeat(30_000))), 413, None)
            .contains("20 KiB")
    );
    let long_header = format!("GET / HTTP/1.1\r\nCookie: {}\r\n\r\n", "c".repeat(100_000));
    assert!(rest_of(open(&appliance, &long_header)).starts_with("HTTP/1.1 431"));
}

#[test]
fn slow_clients_are_timed_out_while_verdicts_go_on() {
    let appliance = judging();
    let silent = open(&appliance, "");
    let slow_headers = open(&appliance, "GET /healthz HTTP/1.1\r\nHost: loc");
    let slow_body = open(&appliance, &format!("{}\r\n{{", head_of_post(100)));
    judge_one(&appliance);
    assert_eq!(rest_of(silent), "");
    for (stream, cause) in
        [(slow_headers, "headers took over 10 s"), (slow_body, "body arrived too slowly")]
    {
        let said = rest_of(stream);
        assert!(said.starts_with("HTTP/1.1 408") && said.contains(cause), "{said}");
    }
}

#[test]
fn hundreds_of_stalled_connections_make_way_for_a_real_one() {
    let mut appliance = judging();
    let before = memory_kib(&mut appliance, "RssAnon:");
    let half_a_request = format!("GET / HTTP/1.1\r\nCookie: {}", "c".repeat(30_000));
    let mut stalled: Vec<_> = (0..400).map(|_| open(&appliance, &half_a_request)).collect();
    judge_one(&appliance);
    let grown = memory_kib(&mut appliance, "RssAnon:").saturating_sub(before);
    assert!(grown < 16 * 1024, "{grown} KiB");
    assert!(!rest_of(stalled.remove(0)).contains("200 OK"));
}

#[test]
fn with_every_connection_in_real_use_the_next_is_told_so() {
    let appliance = Appliance::start();
    let mut busy: Vec<_> = (0..256).map(|_| begin_post(&appliance, 2)).collect();
    let said = rest_of(open(&appliance, ""));
    assert!(said.starts_with("HTTP/1.1 503") && said.contains("256 connections"), "{said}");
    let mut last = busy.pop().unwrap();
    last.write_all(b"[]").unwrap();
    assert!(rest_of(last).starts_with("HTTP/1.1 201"));
    appliance.emit("a");
}

#[test]
fn large_bodies_take_turns_and_small_ones_pass_them() {
    let mut appliance = judging();
    let first = begin_post(&appliance, 4 * MIB);
    let (url, http) = (appliance.url("events"), appliance.http.clone());
    let before = memory_kib(&mut appliance, "VmHWM:");
    let body = bytes::Bytes::from(format!("[{}]", " ".repeat(3 * MIB)));
    thread::scope(|scope| {
        let send =
            || http.post(&url).bearer_auth(TOKEN).body(body.clone()).send().unwrap().status();
        let senders: Vec<_> = (0..20).map(|_| scope.spawn(send)).collect();
        judge_one(&appliance);
        drop(first);
        let statuses: Vec<_> =
            senders.into_iter().map(|sender| sender.join().unwrap().as_u16()).collect();
        assert!(
            statuses.contains(&201) && statuses.iter().all(|status| [201, 503].contains(status)),
            "{statuses:?}"
        );
    });
    let grown = memory_kib(&mut appliance, "VmHWM:") - before;
    assert!(grown < 30 * 1024, "{grown} KiB for 60 MiB of bodies");
}

#[test]
fn a_flood_of_logins_takes_the_memory_of_one_and_gives_it_back() {
    let mut appliance = judging();
    let before = memory_kib(&mut appliance, "RssAnon:");
    set_up(&appliance);
    let peak_of_one = memory_kib(&mut appliance, "VmHWM:");
    let statuses: Vec<_> = thread::scope(|scope| {
        let appliance = &appliance;
        let guess = move |n| {
            Answer::of(
                login_form(appliance, "a guess").header("x-forwarded-for", format!("10.0.0.{n}")),
            )
            .status
        };
        let guessers: Vec<_> =
            (0..30).map(|n| scope.spawn(move || [guess(n), guess(n), guess(n)])).collect();
        judge_one(appliance);
        guessers.into_iter().flat_map(|guesser| guesser.join().unwrap()).collect()
    });
    assert!(
        statuses.contains(&429) && statuses.iter().all(|status| [401, 429].contains(status)),
        "{statuses:?}"
    );
    assert!(log_in(&appliance).is_some());
    // One hash takes 9 MiB.
    assert!(memory_kib(&mut appliance, "VmHWM:") < peak_of_one + 8 * 1024);
    assert!(memory_kib(&mut appliance, "RssAnon:") < before + 8 * 1024);
}

#[test]
fn live_streams_are_counted_and_end_with_their_token() {
    let appliance = Appliance::start();
    let read = token(&appliance, "read");
    let watch =
        |token: &str| appliance.http.get(appliance.url(LIVE)).bearer_auth(token).send().unwrap();
    let revocable = watch(&read);
    let others: Vec<_> = (1..32).map(|_| watch(TOKEN)).collect();
    assert!(others.iter().chain([&revocable]).all(|stream| stream.status() == 200));
    assert!(refusal(appliance.get(LIVE), 503, None).contains("32 live pages"));

    appliance.delete("tokens/1").expect(204);
    revocable.text().unwrap();
    let _in_its_place = wait_for("the revoked one's place", || {
        Some(watch(TOKEN)).filter(|stream| stream.status() == 200)
    });
    drop(others);
    wait_for("a leaver's place", || Some(watch(TOKEN)).filter(|stream| stream.status() == 200));
}

#[test]
fn stopping_ends_live_streams_and_finishes_a_request_under_way() {
    let mut appliance = Appliance::start();
    let live = appliance.request(Method::GET, LIVE).send().unwrap();
    let _half_a_request = open(&appliance, "GET /hea");
    let event = br#"{"event_type": "late"}"#;
    let mut under_way = begin_post(&appliance, event.len());
    appliance.process().signal(rustix::process::Signal::TERM);
    live.text().unwrap();
    under_way.write_all(event).unwrap();
    assert!(rest_of(under_way).starts_with("HTTP/1.1 201"));
    assert!(wait_for("the end", || appliance.process().ended()).success());
    assert!(!appliance.log().contains("did not stop in time"));
    appliance.start_again();
    assert_eq!(appliance.event_types(), ["late"]);
}

#[test]
fn a_batch_that_sets_off_too_many_contracts_is_refused_whole() {
    let broker = crate::support::Mosquitto::start();
    let appliance = Appliance::with_broker(&broker);
    for minutes in 1..=31 {
        appliance.contract(&format!("C{minutes}"), &format!("a AFTER b WITHIN {minutes}m"));
    }
    let batch = json!(vec![json!({"event_type": "a"}); 10_000]);
    let refusal = appliance.post("events", batch.clone()).expect(400);
    assert!(refusal["error"].to_string().contains("is 375 MB"), "{refusal}");
    let messages = [
        ("sentinel/events/b", String::new()),
        ("sentinel/events", batch.to_string()),
        ("sentinel/events/c", String::new()),
    ];
    broker.client().publish_all(messages);
    crate::support::wait_until("the others", || appliance.event_types() == ["b", "c"]);
    assert!(appliance.get("unreadable").text.contains("Send fewer at a time"));
}

#[test]
fn long_messages_many_terms_states_and_chains_count_towards_the_limit_of_a_batch() {
    let terms = Vec::from_iter((0..60).map(|n| format!("b{n}"))).join(" AND ");
    let homes = [
        vec![(10, "a:on AFTER b".to_owned(), "x".repeat(2_000))],
        vec![(3, format!("a:on AFTER {terms}"), String::new())],
        vec![(30, "NEVER a:on".to_owned(), String::new())],
        vec![
            (6, "a:on AFTER b".to_owned(), String::new()),
            (5, "contract:invalidation AFTER b".to_owned(), String::new()),
        ],
    ];
    for home in homes {
        let appliance = Appliance::start();
        for (count, rule, message) in &home {
            for n in 0..*count {
                let name = format!("{n} of {count}");
                let contract =
                    json!({"name": name, "conditions": rule, "violation_message": message});
                appliance.create("contracts", contract);
            }
        }
        let batch = |events| json!(vec![json!({"event_type": "a:on"}); events]);
        appliance.post("events", batch(10_000)).expect(400);
        appliance.create("events", batch(10));
    }
}
