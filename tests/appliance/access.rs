//! Passwords, sessions, tokens and the guards against other sites.

use std::os::unix::fs::PermissionsExt;

use reqwest::Method;
use reqwest::blocking::{RequestBuilder, Response};
use serde_json::json;

use crate::api::{refusal, token};
use crate::openapi::operations;
use crate::support::{Answer, Appliance, run, sentinel, wait_for};

const PASSWORD: &str = "correct horse";

fn stranger(appliance: &Appliance, method: Method, path: &str) -> RequestBuilder {
    appliance.http.request(method, appliance.url(path))
}

fn header<'a>(response: &'a Response, name: &str) -> &'a str {
    response.headers().get(name).map_or("", |value| value.to_str().unwrap())
}

fn cookie(response: &Response) -> Option<String> {
    header(response, "set-cookie").split_once(';').map(|(cookie, _)| cookie.to_owned())
}

fn set_up_form(appliance: &Appliance, password: &str, confirm: &str, zone: &str) -> RequestBuilder {
    stranger(appliance, Method::POST, "/setup").form(&[
        ("password", password),
        ("confirm", confirm),
        ("time_zone", zone),
    ])
}

/// Gives the session's cookie.
pub fn set_up(appliance: &Appliance) -> String {
    cookie(&set_up_form(appliance, PASSWORD, PASSWORD, "").send().unwrap()).unwrap()
}

pub fn login_form(appliance: &Appliance, password: &str) -> RequestBuilder {
    stranger(appliance, Method::POST, "/login").form(&[("password", password)])
}

pub fn log_in(appliance: &Appliance) -> Option<String> {
    cookie(&login_form(appliance, PASSWORD).send().unwrap())
}

fn status_of(request: RequestBuilder) -> u16 {
    request.send().unwrap().status().as_u16()
}

fn opens_pages(appliance: &Appliance, cookie: &str) -> bool {
    status_of(stranger(appliance, Method::GET, "/contracts").header("cookie", cookie)) == 200
}

fn is_sent_to(appliance: &Appliance, path: &str) -> String {
    header(&stranger(appliance, Method::GET, path).send().unwrap(), "location").to_owned()
}

#[test]
fn the_first_visitor_from_home_sets_the_password_once() {
    let appliance = Appliance::start();
    assert_eq!(is_sent_to(&appliance, "/contracts"), "/setup");
    assert_eq!(cookie(&login_form(&appliance, "").send().unwrap()), None);
    for (password, confirm, zone) in
        [("short", "short", ""), (PASSWORD, "another", ""), (PASSWORD, PASSWORD, "Mars")]
    {
        assert_eq!(status_of(set_up_form(&appliance, password, confirm, zone)), 400);
    }
    let form = || set_up_form(&appliance, PASSWORD, PASSWORD, "Europe/Berlin");
    assert_eq!(status_of(form().header("x-forwarded-for", "203.0.113.9")), 403);
    assert_eq!(status_of(form().header("origin", "http://example.com")), 403);

    let entered = form().send().unwrap();
    assert!(header(&entered, "set-cookie").ends_with("HttpOnly; SameSite=Lax"));
    assert!(opens_pages(&appliance, &cookie(&entered).unwrap()));
    assert_eq!(appliance.status()["clock"]["time_zone"], "Europe/Berlin");

    assert_eq!(
        cookie(&set_up_form(&appliance, "taken over", "taken over", "").send().unwrap()),
        None
    );
    assert_eq!(is_sent_to(&appliance, "/events?type=a"), "/login?next=%2Fevents%3Ftype%3Da");
    let over_tls =
        login_form(&appliance, PASSWORD).header("x-forwarded-proto", "https").send().unwrap();
    assert!(header(&over_tls, "set-cookie").ends_with("; Secure"));
}

#[test]
fn a_session_outlives_a_kill_and_ends_at_logout() {
    let mut appliance = Appliance::start();
    let (first, second) = (set_up(&appliance), log_in(&appliance).unwrap());
    appliance.restart();
    assert!(opens_pages(&appliance, &format!("theme=dark; {first}")));
    assert!(!opens_pages(&appliance, "sentinel_session=0000"));
    assert_eq!(
        status_of(stranger(&appliance, Method::POST, "/logout").header("cookie", &first)),
        303
    );
    appliance.restart();
    assert!(!opens_pages(&appliance, &first) && opens_pages(&appliance, &second));
}

#[test]
fn guessing_is_slowed_down_and_the_owner_still_gets_in() {
    let appliance = Appliance::start();
    set_up(&appliance);
    let guess = || login_form(&appliance, "a guess").header("x-forwarded-for", "192.168.1.66");
    for _ in 0..5 {
        assert_eq!(status_of(guess()), 401);
    }
    wait_for("a guess to be refused", || (status_of(guess()) == 429).then_some(()));
    assert!(log_in(&appliance).is_some());
    wait_for("the wait to pass", || {
        cookie(
            &login_form(&appliance, PASSWORD)
                .header("x-forwarded-for", "192.168.1.66")
                .send()
                .unwrap(),
        )
    });
    assert!(
        appliance.log().contains("wrong password was given from 192.168.1.66")
            && !appliance.log().contains("a guess")
    );
}

#[test]
fn another_site_cannot_use_the_owners_browser() {
    let appliance = Appliance::start();
    let cookie = set_up(&appliance);
    let post = |name, value: &str| {
        let request = stranger(&appliance, Method::POST, "events")
            .header("cookie", &cookie)
            .header(name, value);
        status_of(request.json(&json!({"event_type": "a"})))
    };
    for (name, value) in [
        ("origin", "http://example.com"),
        ("origin", "http://127.0.0.1:1"),
        ("origin", "null"),
        ("sec-fetch-site", "same-site"),
    ] {
        assert_eq!(post(name, value), 403, "{value}");
    }
    assert_eq!(post("origin", &appliance.url("")), 201);
    assert_eq!(appliance.event_types(), ["a"]);
    for path in ["/login", "status", "/nothing"] {
        let response = stranger(&appliance, Method::GET, path).send().unwrap();
        let policy = header(&response, "content-security-policy");
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{path}");
        assert_eq!(
            [header(&response, "x-content-type-options"), header(&response, "cache-control")],
            ["nosniff", "no-store"]
        );
    }
}

#[test]
fn a_name_that_could_be_rebound_is_refused() {
    let appliance = Appliance::setup().toml("allowed_hosts = ['pi.example.org']").start();
    let visit = |host| Answer::of(stranger(&appliance, Method::GET, "/setup").header("host", host));
    assert!(refusal(visit("s.example.com:5000"), 403, None).contains("`allowed_hosts`"));
    assert_eq!(
        status_of(set_up_form(&appliance, PASSWORD, PASSWORD, "").header("host", "s.example.com")),
        403
    );
    appliance.put("preferences", json!({"public_url": "https://s.example.com"})).expect(200);
    for host in
        ["s.example.com", "pi.example.org:5000", "sentinel.local:5000", "sentinel", "[::1]:5000"]
    {
        assert_eq!(visit(host).status, 200, "{host}");
    }
}

#[test]
fn every_route_needs_a_token_of_the_right_scope() {
    let appliance = Appliance::start();
    let (ingest, read) = (token(&appliance, "ingest"), token(&appliance, "read"));
    let mut open = Vec::new();
    for (method, path, operation) in operations(&appliance.get("openapi.json").expect(200)) {
        let route = format!("{method} {}", path.trim_start_matches("/api/v1/"));
        if operation["security"] == json!([{}]) {
            open.push(route);
            continue;
        }
        let path = path
            .split('/')
            .map(|part| if part.starts_with('{') { "1" } else { part })
            .collect::<Vec<_>>()
            .join("/");
        let call = || stranger(&appliance, method.clone(), &path);
        assert_eq!(status_of(call()), 401, "{route}");
        assert_eq!(status_of(call().bearer_auth("wrong")), 401, "{route}");
        let for_ingest = ["POST events", "POST sync"].contains(&&*route);
        assert_eq!(status_of(call().bearer_auth(&ingest)) != 403, for_ingest, "{route}");
        let holds_secrets = ["GET backup", "GET tokens", "GET preferences", "GET system/"]
            .iter()
            .any(|start| route.starts_with(start));
        if holds_secrets
            || (method != Method::GET && !["POST backtest", "POST sync"].contains(&&*route))
        {
            assert_eq!(status_of(call().bearer_auth(&read)), 403, "{route}");
        }
    }
    open.sort();
    let hook = "/hook/{token}/{event_type}";
    assert_eq!(
        open,
        [
            "GET /healthz",
            &format!("GET {hook}"),
            "GET /in/{token}/{sensor}",
            "GET openapi.json",
            &format!("POST {hook}"),
            "POST /in/{token}/{sensor}",
            "POST switchover/commit"
        ]
    );
}

#[test]
fn a_token_opens_the_pages_before_set_up_and_a_read_token_only_looks() {
    let appliance = Appliance::start();
    let (ingest, read) = (token(&appliance, "ingest"), token(&appliance, "read"));
    for page in
        ["/", "/contracts", "/events", "/violations", "/sensors", "/notifications", "/settings"]
    {
        assert_eq!(appliance.get(page).status, 200, "{page}");
        let with =
            |token: &str| status_of(stranger(&appliance, Method::GET, page).bearer_auth(token));
        assert_eq!([with(&read), with(&ingest), with("wrong")], [200, 403, 401], "{page}");
    }
    let form = [("name", "A"), ("conditions", "a AFTER b")];
    assert_eq!(
        status_of(stranger(&appliance, Method::POST, "/contracts").bearer_auth(&read).form(&form)),
        403
    );
}

#[test]
fn a_token_is_shown_once_and_can_be_rescoped_and_revoked() {
    let mut appliance = Appliance::start();
    let secret = token(&appliance, "ingest");
    refusal(
        appliance.post("tokens", json!({"name": "ingest token", "scope": "read"})),
        400,
        Some("name"),
    );
    appliance.restart();
    let look = |appliance: &Appliance| {
        status_of(stranger(appliance, Method::GET, "status").bearer_auth(&secret))
    };
    assert_eq!(look(&appliance), 403);
    let changed = appliance.put("tokens/1", json!({"name": "tablet", "scope": "read"})).expect(200);
    assert!(changed["last_used"].is_string());
    assert_eq!(look(&appliance), 200);
    assert!(
        !appliance.get("tokens").text.contains(&secret)
            && !appliance.get("tokens/1").text.contains(&secret)
    );
    appliance.delete("tokens/1").expect(204);
    assert_eq!(look(&appliance), 401);
    appliance.restart();
    assert_eq!(look(&appliance), 401);
}

#[test]
fn an_admin_token_is_any_one_line_of_text() {
    const SECRET: &str = "schlüssel-0123456789abcdef";
    let appliance = Appliance::setup().env("SENTINEL_ADMIN_TOKEN", SECRET).start();
    let status = |token| {
        run(
            sentinel().args(["status", "--url", &appliance.url("")]).env("SENTINEL_TOKEN", token),
            b"",
        )
        .status
    };
    assert_eq!([SECRET, "two\nlines"].map(status), [0, 2]);
}

#[test]
fn only_hashes_are_stored_and_the_local_token_is_private() {
    let appliance = Appliance::start();
    let (cookie, secret) = (set_up(&appliance), token(&appliance, "admin"));
    let file = appliance.data_dir().join("local-token");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let local = std::fs::read_to_string(file).unwrap();
    assert_eq!(
        status_of(stranger(&appliance, Method::GET, "tokens").bearer_auth(local.trim())),
        200
    );

    let backup = appliance.request(Method::GET, "backup").send().unwrap();
    let stored = std::io::read_to_string(flate2::read::GzDecoder::new(backup)).unwrap();
    assert!(stored.contains("$argon2id$"));
    for secret in [PASSWORD, &secret, local.trim(), cookie.split_once('=').unwrap().1] {
        assert!(!stored.contains(secret) && !appliance.log().contains(secret));
    }
}

#[test]
fn a_forgotten_password_is_reset_while_stopped() {
    let mut appliance = Appliance::start();
    let (session, secret) = (set_up(&appliance), token(&appliance, "read"));
    let running = appliance.cli(&["reset-password"]);
    assert!(running.status == 1 && running.stderr.contains("Stop it first"), "{running:?}");
    appliance.stop();
    let mistaken =
        run(sentinel().args(["reset-password", "--data-dir"]).arg(appliance.folder()), b"");
    assert!(mistaken.status == 2 && !appliance.folder().join("store").exists(), "{mistaken:?}");
    assert_eq!(appliance.cli(&["reset-password"]).status, 0);
    appliance.start_again();
    assert!(!opens_pages(&appliance, &session));
    assert_eq!(is_sent_to(&appliance, "/"), "/setup");
    assert_eq!(status_of(stranger(&appliance, Method::GET, "status").bearer_auth(secret)), 200);

    appliance.stop();
    let folder = appliance.data_dir();
    let reset = |input: &str| {
        run(
            sentinel().args(["reset-password", "--password-stdin", "--data-dir"]).arg(&folder),
            input.as_bytes(),
        )
    };
    assert_eq!(reset("short\n").status, 2);
    assert_eq!(reset(&format!("{PASSWORD}\r\n")).status, 0);
    appliance.start_again();
    assert!(log_in(&appliance).is_some());
}
