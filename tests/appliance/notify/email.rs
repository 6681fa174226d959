//! E-mail, through aiosmtpd.

use std::net::TcpStream;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::{AWKWARD, channel, contract, notice, status_when, test_error};
use crate::support::{Answer, Appliance, Certificates, Process, free_port, wait_for, wait_until};

struct SmtpServer {
    mode: &'static str,
    port: u16,
    certificates: Certificates,
    output: NamedTempFile,
    _process: Process,
}

impl SmtpServer {
    fn start(mode: &'static str) -> Self {
        Self::with(mode, Certificates::generate())
    }

    fn with(mode: &'static str, certificates: Certificates) -> Self {
        let port = free_port();
        let output = NamedTempFile::new().unwrap();
        let mut command = Command::new("/usr/bin/python3");
        command.args(["-c", include_str!("smtp_server.py"), &port.to_string(), mode]);
        command.args([&certificates.certificate, &certificates.key]);
        let mut process =
            Process::spawn(command.stdout(output.reopen().unwrap()).stderr(Stdio::null()));
        wait_until("the SMTP server", || {
            assert_eq!(process.ended(), None, "is python3-aiosmtpd installed?");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        Self { mode, port, certificates, output, _process: process }
    }

    /// A channel that this server accepts, but for `changes`.
    fn channel(&self, changes: Value) -> Value {
        let mut channel = json!({
            "name": "mail", "kind": "email", "host": "127.0.0.1", "port": self.port,
            "tls": self.mode, "ca": self.certificates.ca_pem(), "username": "pi", "password": "hush-hush",
            "from": "Sentinel <pi@home.example>", "to": ["Zoë <zoe@home.example>"],
        });
        channel.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        channel
    }

    fn mails(&self, count: usize) -> Vec<Value> {
        wait_for(&format!("{count} mails"), || {
            let output = std::fs::read_to_string(&self.output).unwrap();
            let mails: Vec<Value> = output.lines().flat_map(serde_json::from_str).collect();
            (mails.len() >= count).then_some(mails)
        })
    }
}

#[test]
fn text_arrives_intact_over_starttls_and_injects_nothing() {
    let (appliance, server) = (Appliance::start(), SmtpServer::start("starttls"));
    channel(&appliance, server.channel(json!({})));
    let names = ["Tür 🚪 zu", "=?utf-8?q?decoded?= ü", &"🎮".repeat(200)];
    for name in names {
        contract(&appliance, "door", json!({"name": name, "violation_message": AWKWARD}));
    }
    appliance.emit("door");
    for (mail, name) in server.mails(3).iter().zip(names) {
        assert_eq!([&mail["encrypted"], &mail["logged_in"]], [true, true]);
        assert_eq!(mail["recipients"], json!(["zoe@home.example"]));
        assert_eq!(
            [&mail["headers"]["Subject"], &mail["headers"]["To"]],
            [name, "Zoë <zoe@home.example>"]
        );
        assert_eq!(mail["headers"]["Bcc"], Value::Null);
        let text = mail["text"].as_str().unwrap();
        assert!(text.starts_with(AWKWARD) && text.contains("/verdicts/"), "{text}");
    }
}

#[test]
fn a_wrong_certificate_is_refused_in_both_modes() {
    let (appliance, wrong) = (Appliance::start(), Certificates::generate());
    for mode in ["starttls", "tls"] {
        let server = SmtpServer::start(mode);
        let mail = channel(&appliance, server.channel(json!({"name": mode, "ca": wrong.ca_pem()})));
        let error = test_error(&appliance, &mail);
        assert!(error.contains("invalid peer certificate"), "{error}");
        assert!(server.mails(0).is_empty());
        appliance.put(&mail, server.channel(json!({"name": mode}))).expect(200);
        appliance.post(&format!("{mail}/test"), json!({})).expect(200);
        assert_eq!(server.mails(1)[0]["encrypted"], true);
    }
}

#[test]
fn a_test_reports_what_the_server_said() {
    let (appliance, server) = (Appliance::start(), SmtpServer::start("none"));
    let mail = channel(&appliance, server.channel(json!({})));
    for (changes, expected) in [
        (json!({"password": "wrong"}), "The server answered 535 5.7.8"),
        (json!({"to": "nobody@home.example"}), "The server answered 550 5.1.1 No such user"),
        (json!({"tls": "starttls"}), "STARTTLS is not supported"),
        (json!({"tls": "tls"}), "does not speak TLS there. Check `host`, `port` and `tls`."),
    ] {
        appliance.put(&mail, server.channel(changes)).expect(200);
        let error = test_error(&appliance, &mail);
        assert!(error.contains(expected), "{error}");
    }
    assert!(server.mails(0).is_empty());
}

#[test]
fn a_temporary_refusal_is_retried_and_a_permanent_one_is_not() {
    let (appliance, server) = (Appliance::start(), SmtpServer::start("none"));
    let patient = channel(&appliance, server.channel(json!({"to": "greylisted@home.example"})));
    let hopeless =
        channel(&appliance, server.channel(json!({"name": "lost", "to": "nobody@home.example"})));
    notice(&appliance, "Hello");
    assert_eq!(server.mails(1)[0]["recipients"], json!(["greylisted@home.example"]));
    status_when(&appliance, &patient, "delivered", 1);
    assert_eq!(status_when(&appliance, &hopeless, "refused", 1)["waiting"], 0);
    assert!(appliance.log().contains("451 4.7.1") && !appliance.log().contains("hush"));
}

#[test]
fn a_server_that_never_greets_is_given_up_on() {
    let (appliance, silent) =
        (Appliance::start(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let settings = json!({
        "name": "mail", "kind": "email", "host": "127.0.0.1", "port": silent.local_addr().unwrap().port(),
        "tls": "none", "timeout": "1s", "from": "pi@home.example", "to": "zoe@home.example",
    });
    assert!(test_error(&appliance, &channel(&appliance, settings)).contains("no answer in time"));
}

#[test]
fn a_refused_recipient_is_named_and_the_others_get_it_once() {
    let (appliance, server) =
        (Appliance::start(), SmtpServer::with("starttls", Certificates::self_signed()));
    let to = ["nobody@home.example", "zoe@home.example", "greylisted@home.example"];
    let path = channel(&appliance, server.channel(json!({"to": to})));
    notice(&appliance, "Hello");
    let error = status_when(&appliance, &path, "state", "refused")["error"].to_string();
    assert!(
        error.contains("nobody@home.example. The server answered 550")
            && error.contains("The others have it"),
        "{error}"
    );
    appliance.post(&format!("{path}/retry"), json!({}));
    let mails = server.mails(2);
    assert_eq!(
        [&mails[0]["recipients"], &mails[1]["recipients"]],
        [&json!([to[1]]), &json!([to[2]])]
    );
    let own_name = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
    assert_eq!(
        [&mails[0]["greeting"], &mails[0]["headers"]["MIME-Version"]],
        [own_name.trim(), "1.0"]
    );
}

#[test]
fn a_mail_counts_as_delivered_without_a_goodbye_and_its_links_ask_first() {
    let (appliance, server) = (Appliance::start(), SmtpServer::start("tls"));
    appliance.put("preferences", json!({"public_url": appliance.url("")})).expect(200);
    let path = channel(&appliance, server.channel(json!({"greeting_name": "slow.example"})));
    contract(&appliance, "door", json!({}));
    appliance.emit("door");
    assert!(status_when(&appliance, &path, "delivered", 1)["error"].is_null());
    let mails = server.mails(1);
    let link = mails[0]["text"]
        .as_str()
        .unwrap()
        .lines()
        .skip_while(|line| *line != "Acknowledge:")
        .nth(1)
        .unwrap();
    for (request, is_open) in [(appliance.http.get(link), true), (appliance.http.post(link), false)]
    {
        Answer::of(request).expect(200);
        assert_eq!(!appliance.list("alerts").is_empty(), is_open);
    }
}
