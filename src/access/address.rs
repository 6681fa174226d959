//! An appliance's address, as a user writes it.

use url::{Host, Url};

use crate::model::Invalid;

/// The scheme, host and port. Sentinel is never under a path, so that of a pasted page is dropped.
pub fn appliance_url(written: &str) -> Result<String, Invalid> {
    let written = written.trim();
    let scheme = if written.contains("://") { "" } else { "http://" };
    let plain =
        |url: &Url| matches!(url.scheme(), "http" | "https") && !url.authority().contains('@');
    let url = Url::parse(&format!("{scheme}{written}")).ok().filter(plain);
    // It is not repeated, because it may hold a password.
    url.map(|url| url.origin().ascii_serialization()).ok_or_else(|| {
        Invalid::new(
            "That is not a web address, or it holds a login. Write it like http://192.168.1.21:5000.",
        )
    })
}

/// Whether a URL of any scheme names this machine.
pub fn is_on_loopback(url: &str) -> bool {
    Url::parse(url).ok().as_ref().and_then(Url::host_str).is_some_and(|host| {
        match Host::parse(host) {
            Ok(Host::Ipv4(address)) => address.is_loopback(),
            Ok(Host::Ipv6(address)) => address.is_loopback(),
            _ => host == "localhost",
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_may_be_bare_or_pasted_from_any_page() {
        for written in
            [" pi:5000", "http://pi:5000/", "http://pi:5000/api/v1", "pi:5000/events?tag=a#top"]
        {
            assert_eq!(appliance_url(written).unwrap(), "http://pi:5000", "{written}");
        }
        for written in ["", "ftp://pi", "pi:port", "http://me:hunter2@pi"] {
            assert!(!appliance_url(written).unwrap_err().message.contains("hunter2"), "{written}");
        }
    }

    #[test]
    fn tells_this_machine_from_another() {
        for here in
            ["mqtt://127.0.0.1:1883", "mqtts://localhost:8883", "http://[::1]:5000", "mqtt://127.1"]
        {
            assert!(is_on_loopback(here), "{here}");
        }
        for there in ["mqtt://192.168.1.2:1883", "http://sentinel.local:5000", ""] {
            assert!(!is_on_loopback(there), "{there}");
        }
    }
}
