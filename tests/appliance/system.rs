//! Sentinel's side of updates and the hotspot. The root service needs a whole Pi, so `image/test`
//! has that; here the test answers on its socket.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Stdio;
use std::sync::mpsc;

use reqwest::Method;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Answer, Appliance, Mosquitto, free_port, sentinel, wait_for, wait_until};

const STATUS: &str = "version 1.0.0\nslot a\nhost_name hall\nhas_wifi yes\nwifi_name <b>Home\nok\n";

/// A request that the test must answer. `status` is answered for it.
struct Request {
    word: String,
    body: Vec<u8>,
    stream: UnixStream,
}

impl Request {
    fn answer(&mut self, lines: &str) {
        self.stream.write_all(lines.as_bytes()).unwrap();
    }
}

struct Image {
    appliance: Appliance,
    requests: mpsc::Receiver<Request>,
    _folder: TempDir,
}

impl Image {
    fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("system.sock");
        let (listener, (sender, requests)) =
            (UnixListener::bind(&socket).unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            for stream in listener.incoming().map(Result::unwrap) {
                let (mut reader, mut word, mut body) =
                    (BufReader::new(&stream), String::new(), Vec::new());
                reader.read_line(&mut word).and_then(|_| reader.read_to_end(&mut body)).unwrap();
                let mut request = Request { word: word.trim().to_owned(), body, stream };
                match &*request.word {
                    "status" => request.answer(STATUS),
                    _ => drop(sender.send(request)),
                }
            }
        });
        let setup = Appliance::setup().env("SENTINEL_SYSTEM_SOCKET", socket.to_str().unwrap());
        Self { appliance: setup.start(), requests, _folder: folder }
    }

    fn with_no_news() -> Self {
        let image = Self::start();
        image.next("news").answer("ok\n");
        image
    }

    #[track_caller]
    fn next(&self, word: &str) -> Request {
        let request = wait_for(word, || self.requests.try_recv().ok());
        assert_eq!(request.word, word);
        request
    }

    /// Uploads a bundle, to which the root service gives this answer.
    fn upload(&self, answer: &str) -> Answer {
        let bundle = vec![7; 5 << 20];
        let upload = self.appliance.request(Method::POST, "system/update").body(bundle.clone());
        let upload = std::thread::spawn(|| Answer::of(upload));
        let mut request = self.next("receive");
        assert!(request.body == bundle);
        request.answer(answer);
        upload.join().unwrap()
    }

    fn wait_for_activity(&self, wanted: Value) {
        wait_until("the activity", || self.appliance.get("system").json["activity"] == wanted);
    }
}

#[test]
fn the_package_hides_and_refuses_what_only_the_image_can_do() {
    let appliance = Appliance::start();
    assert!(!appliance.get("/settings").text.contains("/settings/system"));
    let status = appliance.get("system").expect(200);
    assert!(status["card"].is_null() && status["readings"]["free_bytes"].is_u64());
    for route in ["update", "restart", "shut-down", "go-back"] {
        let refusal = appliance.post(&format!("system/{route}"), json!({}));
        assert_eq!(refusal.status, 409, "{route}");
        assert!(refusal.text.contains("Only Sentinel's SD image"), "{}", refusal.text);
    }
}

#[test]
fn an_update_is_verified_then_backed_up_then_installed_while_judging_goes_on() {
    let image = Image::with_no_news();
    let appliance = &image.appliance;
    let refusal = image.upload("refused This update is not signed.\n");
    assert!(refusal.status == 400 && refusal.text.contains("not signed"), "{refusal:?}");
    assert_eq!(appliance.get("system/backup").status, 404);

    appliance.emit("before");
    assert_eq!(image.upload("ok 2.0.0\n").expect(202)["version"], "2.0.0");
    let mut install = image.next("install");
    let backup = appliance.request(Method::GET, "system/backup").send().unwrap();
    let backup = std::io::read_to_string(flate2::read::GzDecoder::new(backup)).unwrap();
    assert!(backup.contains("\"before\""), "{backup}");

    install.answer("progress 40\n");
    image.wait_for_activity(json!({"state": "installing", "percent": 40}));
    assert!(appliance.get("/settings/system").text.contains("max=\"100\" value=\"40\""));
    assert_eq!(appliance.post("system/restart", json!({})).status, 409);
    appliance.emit("meanwhile");
    install.answer("ok\n");
    image.wait_for_activity(json!({"state": "restarting"}));
    assert_eq!(appliance.event_types(), ["before", "meanwhile"]);
}

#[test]
fn an_update_that_cannot_be_backed_up_or_written_is_reported_and_can_be_tried_again() {
    let image = Image::with_no_news();
    let failures = || image.appliance.event_types().len();
    let obstacle = image.appliance.data_dir().join("before-update.backup");
    std::fs::create_dir(&obstacle).unwrap();
    image.upload("ok 2.0.0\n").expect(202);
    wait_until("the first failure", || failures() == 1);
    assert!(image.appliance.get("/settings/system").text.contains("because the backup failed"));

    std::fs::remove_dir(&obstacle).unwrap();
    image.upload("ok 2.0.0\n").expect(202);
    image.next("install").answer("refused The card is worn out.\n");
    image.wait_for_activity(json!({"state": "failed", "reason": "The card is worn out."}));
    wait_until("the second failure", || failures() == 2);
    assert_eq!(image.appliance.event_types(), ["sentinel:update_failed"; 2]);
}

#[test]
fn an_outcome_is_told_once_even_if_a_power_cut_repeats_it() {
    let mut image = Image::start();
    for _ in 0..2 {
        image.next("news").answer("outcome It worked.\noutcome_is_good yes\nid update-1\nok\n");
        image.next("told");
        assert_eq!(image.appliance.event_types(), ["sentinel:updated"]);
        image.appliance.kill();
        image.appliance.start_again();
    }
}

#[test]
fn a_wifi_login_is_checked_and_passed_on_as_text() {
    let image = Image::with_no_news();
    let appliance = &image.appliance;
    assert!(!appliance.get("/settings/system").text.contains("<b>Home"));
    let login = |name| json!({"name": name, "password": "$(horse) ", "country": "gb"});
    assert_eq!(appliance.put("system/wifi", login("a\nb")).expect(400)["field"], "name");
    appliance.put("system/wifi", login(" Café")).expect(202);
    assert_eq!(image.next("join").body, " Café\n$(horse) \nGB\n".as_bytes());
}

#[test]
fn the_health_check_sends_a_marker_round_the_broker_and_leaves_no_event() {
    assert_eq!(Appliance::start().post("system/health", json!({})).expect(200)["broker"], false);
    let broker = Mosquitto::start();
    let appliance = Appliance::with_broker(&broker);
    assert_eq!(appliance.post("system/health", json!({})).expect(200)["broker"], true);
    assert_eq!(appliance.event_types(), [""; 0]);
}

#[test]
fn the_hotspot_serves_one_page_and_prints_the_login_chosen() {
    let address = format!("127.0.0.1:{}", free_port());
    let mut command = sentinel();
    command.args(["hotspot", "--listen", &address, "--problem", "Wrong <key>."]);
    let mut hotspot = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    hotspot.stdin.take().unwrap().write_all(b"-40 \\x20<i>Caf\\xc3\\xa9\n").unwrap();
    let (http, url) = (Appliance::setup().stopped().http.clone(), format!("http://{address}/"));
    let page = wait_for("the page", || http.get(&url).send().ok()).text().unwrap();
    let elsewhere = Answer::of(http.get(format!("{url}api/v1/status"))).status;
    let send = |password| {
        let name = hex::encode(" <i>Café");
        Answer::of(http.post(&url).form(&[
            ("network", &*name),
            ("password", password),
            ("country", "FR"),
        ]))
    };
    let (refused, accepted) = (send("short"), send("long enough"));
    let printed = hotspot.wait_with_output().unwrap().stdout;

    assert!(page.contains("Café") && page.contains("Wrong"), "{page}");
    assert!(!page.contains("<i>") && !page.contains("<key>"), "{page}");
    assert_eq!((elsewhere, refused.status, accepted.status), (303, 400, 200));
    assert_eq!(String::from_utf8(printed).unwrap(), " <i>Café\nlong enough\nFR\n");
}
