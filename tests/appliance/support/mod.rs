//! Real parts for the tests: the built binary, Mosquitto and certificates, all on loopback.

pub mod appliance;
mod certificates;
mod faults;
mod mosquitto;
mod mqtt_client;
mod process;

use std::net::{TcpListener, UdpSocket};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

pub use appliance::{Answer, Appliance, Setup, TOKEN};
pub use certificates::Certificates;
pub use faults::Faults;
pub use mosquitto::Mosquitto;
pub use mqtt_client::{Message, MqttClient};
pub use process::{Output, Process, run, sentinel};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Asks again and again until `look` finds something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    let mut pause = Duration::from_millis(2);
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(50));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// A port that stays this test's even while nothing listens on it.
///
/// It lies below the ports that the kernel hands out, and its UDP twin is held as a reservation
/// against other test runs.
pub fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(20_000);
    loop {
        let port = NEXT.fetch_add(1, Ordering::Relaxed);
        assert!(port < 32_768, "no free port");
        if let Ok(reservation) = UdpSocket::bind(("127.0.0.1", port))
            && TcpListener::bind(("127.0.0.1", port)).is_ok()
        {
            std::mem::forget(reservation);
            return port;
        }
    }
}

pub fn unix_millis() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
