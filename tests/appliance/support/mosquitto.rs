use std::net::TcpStream;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{MqttClient, Process, free_port, wait_until};

/// A private Mosquitto with an unbounded queue, which keeps its sessions over a clean restart.
pub struct Mosquitto {
    pub port: u16,
    process: Option<Process>,
    folder: TempDir,
}

impl Mosquitto {
    pub fn start() -> Self {
        Self::with("allow_anonymous true")
    }

    /// `lines` follow the listener in its settings file.
    pub fn with(lines: &str) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        // As root it would drop to a user who cannot read the test's files; others ignore `user`.
        let settings = format!(
            "user root\nmax_queued_messages 0\nset_tcp_nodelay true\npersistence true\n\
             persistence_location {}/\nlistener {port} 127.0.0.1\n{lines}\n",
            folder.path().display()
        );
        std::fs::write(folder.path().join("mosquitto.conf"), settings).unwrap();
        let mut broker = Self { port, process: None, folder };
        broker.start_again();
        broker
    }

    pub fn start_again(&mut self) {
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
        let mut command = Command::new("mosquitto");
        command
            .env("PATH", path)
            .arg("-c")
            .arg(self.folder.path().join("mosquitto.conf"))
            .stderr(Stdio::null());
        let process = self.process.insert(Process::spawn(&mut command));
        wait_until("Mosquitto to listen", || {
            assert_eq!(process.ended(), None, "Mosquitto refused its settings");
            TcpStream::connect(("127.0.0.1", self.port)).is_ok()
        });
    }

    /// Stops it cleanly, so that it saves its sessions.
    pub fn stop(&mut self) {
        self.process.take().expect("Mosquitto is not running").stop();
    }

    /// `kill -9`, so that it forgets what it has not saved.
    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    pub fn client(&self) -> MqttClient {
        MqttClient::connect(self.port)
    }
}
