use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use reqwest::Method;
use reqwest::blocking::{Client, ClientBuilder, RequestBuilder};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Mosquitto, Output, PATIENCE, Process, free_port, run, sentinel, wait_until};

pub const TOKEN: &str = "test-admin-token-0123456789abcdef";

/// A plain HTTP client that follows no redirect and keeps no connection.
pub fn http() -> ClientBuilder {
    #[expect(deprecated, reason = "the provider that the binary uses")]
    let provider = rustls::crypto::ring::default_provider();
    let tls = rustls::ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(rustls::RootCertStore::empty())
        .with_no_client_auth();
    Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .pool_max_idle_per_host(0)
        .timeout(PATIENCE)
}

/// How to start an [`Appliance`]. By default its broker is a port where nothing listens.
pub struct Setup {
    pub data_dir: Option<PathBuf>,
    /// `None` leaves out `--mqtt-url`.
    pub mqtt_url: Option<String>,
    /// The settings file.
    pub toml: String,
    pub args: Vec<String>,
    pub env: Vec<(String, String)>,
}

impl Setup {
    pub fn broker(self, broker: &Mosquitto) -> Self {
        Self { mqtt_url: Some(broker.url()), ..self }
    }

    pub fn builtin_broker(self, port: u16) -> Self {
        Self { mqtt_url: None, ..self }
            .env("SENTINEL_MQTT_BUILTIN_LISTEN", format!("127.0.0.1:{port}"))
    }

    pub fn data_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { data_dir: Some(folder.into()), ..self }
    }

    pub fn toml(self, toml: impl Into<String>) -> Self {
        Self { toml: toml.into(), ..self }
    }

    pub fn arg(mut self, arg: impl Into<String>) -> Self {
        self.args.push(arg.into());
        self
    }

    pub fn env(mut self, name: &str, value: impl Into<String>) -> Self {
        self.env.push((name.to_owned(), value.into()));
        self
    }

    /// An appliance that has not been started.
    pub fn stopped(self) -> Appliance {
        let folder = tempfile::tempdir().unwrap();
        Appliance {
            setup: self,
            port: free_port(),
            http: http().build().unwrap(),
            process: None,
            folder,
        }
    }

    /// Starts it, and waits until it answers.
    pub fn start(self) -> Appliance {
        let mut appliance = self.stopped();
        appliance.start_again();
        appliance
    }
}

/// The built binary, serving on loopback from a folder of its own.
pub struct Appliance {
    /// Changes take effect at the next start.
    pub setup: Setup,
    pub port: u16,
    pub http: Client,
    process: Option<Process>,
    folder: TempDir,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub text: String,
    /// Null when the text is not JSON.
    pub json: Value,
}

impl Answer {
    pub fn of(request: RequestBuilder) -> Self {
        let response = request.send().unwrap();
        let (status, text) = (response.status().as_u16(), response.text().unwrap());
        Self { status, json: serde_json::from_str(&text).unwrap_or_default(), text }
    }

    /// Asserts the status, and gives the JSON.
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.json
    }
}

/// Starting and stopping.
impl Appliance {
    pub fn setup() -> Setup {
        let mqtt_url = Some(format!("mqtt://127.0.0.1:{}", free_port()));
        Setup { data_dir: None, mqtt_url, toml: String::new(), args: Vec::new(), env: Vec::new() }
    }

    /// With no broker to reach.
    pub fn start() -> Self {
        Self::setup().start()
    }

    /// Started, and subscribed to `broker`.
    pub fn with_broker(broker: &Mosquitto) -> Self {
        let appliance = Self::setup().broker(broker).start();
        appliance.wait_for_broker();
        appliance
    }

    /// The `serve` command as this appliance runs it.
    pub fn command(&self) -> Command {
        let config = self.folder().join("sentinel.toml");
        std::fs::write(&config, &self.setup.toml).unwrap();
        let mut command = sentinel();
        command.args(["serve", "--listen", &format!("127.0.0.1:{}", self.port)]);
        command.arg("--config").arg(config).arg("--data-dir").arg(self.data_dir());
        command.args(self.setup.mqtt_url.iter().flat_map(|url| ["--mqtt-url", url]));
        command
            .args(&self.setup.args)
            .env("SENTINEL_ADMIN_TOKEN", TOKEN)
            .envs(self.setup.env.clone());
        command
    }

    /// Starts the process, and does not wait for it.
    pub fn spawn(&mut self) {
        let log =
            File::options().create(true).append(true).open(self.folder().join("log")).unwrap();
        self.process =
            Some(Process::spawn(self.command().stdout(log.try_clone().unwrap()).stderr(log)));
    }

    pub fn start_again(&mut self) {
        self.spawn();
        self.wait_until_up();
    }

    pub fn wait_until_up(&mut self) {
        wait_until("the appliance to answer", || {
            assert_eq!(self.process().ended(), None, "the appliance ended");
            self.http.get(self.url("/healthz")).send().is_ok()
        });
    }

    pub fn wait_for_broker(&self) {
        wait_until("the broker connection", || self.status()["mqtt"]["connected"] == true);
    }

    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the appliance is not running")
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// SIGTERM, and waits.
    pub fn stop(&mut self) -> ExitStatus {
        self.process.take().expect("the appliance is not running").stop()
    }

    /// `kill -9`, and a new start.
    pub fn restart(&mut self) {
        self.kill();
        self.start_again();
    }

    /// For the test's own files.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn data_dir(&self) -> PathBuf {
        self.setup.data_dir.clone().unwrap_or_else(|| self.folder().join("data"))
    }

    /// Everything that it has printed, over all starts.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.folder().join("log")).unwrap_or_default())
            .into_owned()
    }

    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("{text:?} in the log"), || self.log().contains(text));
    }

    /// Runs a command such as `["emit", "exercise"]` as a user on the same machine would.
    pub fn cli(&self, args: &[&str]) -> Output {
        run(sentinel().args(args).env("SENTINEL_DATA_DIR", self.data_dir()), b"")
    }
}

/// The API, with the admin token. A path without a leading slash is under `/api/v1/`.
impl Appliance {
    pub fn url(&self, path: &str) -> String {
        let base = if path.is_empty() || path.starts_with('/') { "" } else { "/api/v1/" };
        format!("http://127.0.0.1:{}{base}{path}", self.port)
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, self.url(path)).bearer_auth(TOKEN)
    }

    pub fn get(&self, path: &str) -> Answer {
        Answer::of(self.request(Method::GET, path))
    }

    pub fn post(&self, path: &str, body: Value) -> Answer {
        Answer::of(self.request(Method::POST, path).json(&body))
    }

    pub fn put(&self, path: &str, body: Value) -> Answer {
        Answer::of(self.request(Method::PUT, path).json(&body))
    }

    pub fn delete(&self, path: &str) -> Answer {
        Answer::of(self.request(Method::DELETE, path))
    }

    /// Creates something, and gives it as stored.
    #[track_caller]
    pub fn create(&self, path: &str, body: Value) -> Value {
        self.post(path, body).expect(201)
    }

    /// Creates a contract, and gives its id.
    #[track_caller]
    pub fn contract(&self, name: &str, rule: &str) -> u64 {
        self.create("contracts", json!({"name": name, "conditions": rule}))["id"].as_u64().unwrap()
    }

    #[track_caller]
    pub fn emit(&self, event_type: &str) {
        self.create("events", json!({"event_type": event_type}));
    }

    #[track_caller]
    pub fn sync(&self) {
        self.post("sync", json!({})).expect(200);
    }

    pub fn status(&self) -> Value {
        self.get("status").expect(200)
    }

    /// Every page of a list, oldest first.
    pub fn list(&self, path: &str) -> Vec<Value> {
        let (mut items, mut cursor) = (Vec::new(), None::<String>);
        loop {
            let request = self
                .request(Method::GET, path)
                .query(&[("limit", "1000")])
                .query(&[("cursor", cursor)]);
            let page = Answer::of(request).expect(200);
            items.extend(page["items"].as_array().unwrap().iter().cloned());
            cursor = page["next"].as_str().map(str::to_owned);
            if cursor.is_none() {
                items.reverse();
                return items;
            }
        }
    }

    /// The type of every stored event, oldest first.
    pub fn event_types(&self) -> Vec<String> {
        self.list("events")
            .iter()
            .map(|event| event["event_type"].as_str().unwrap().to_owned())
            .collect()
    }
}

impl Drop for Appliance {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            eprintln!(
                "--- the appliance's log ends:\n{}",
                &log[log.floor_char_boundary(log.len().saturating_sub(3000))..]
            );
        }
    }
}
