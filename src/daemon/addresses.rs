//! Where the web UI listens, and how to reach it.

use std::io::{ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddr};

use tokio::net::TcpListener;

pub async fn bind(address: SocketAddr) -> Result<TcpListener, String> {
    TcpListener::bind(address).await.map_err(|error| {
        let port = address.port();
        match error.kind() {
            ErrorKind::AddrInUse => format!("Port {port} is already in use. Stop the program that has it, or choose another with --listen."),
            ErrorKind::PermissionDenied => format!("This user may not listen on port {port}. Choose one above 1023 with --listen."),
            _ => format!("Cannot listen on {address}: {error}. Give one of this machine's addresses with --listen."),
        }
    })
}

/// The address for programs on this machine.
pub fn local_url(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}")
}

/// Prints the address to open.
pub fn announce(address: SocketAddr) {
    let mut line = format!("Sentinel is ready. Open {}", local_url(address));
    if address.ip().is_unspecified() {
        let system = rustix::system::uname();
        let name = system.nodename().to_string_lossy();
        let host = name.split('.').next().unwrap_or_default();
        line += &format!(" here, or http://{host}.local:{} from another device", address.port());
    }
    // Nobody may be reading, which is no reason to stop.
    let _ = writeln!(std::io::stdout(), "{line}");
}
