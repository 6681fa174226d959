//! Which addresses are inside the home.

use std::net::IpAddr;

/// Loopback, or an address that the internet does not route.
pub fn is_private(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => {
            // 100.64.0.0/10, which private overlay networks such as Tailscale use.
            let shared = matches!(address.octets(), [100, 64..=127, ..]);
            address.is_loopback() || address.is_private() || address.is_link_local() || shared
        }
        IpAddr::V6(address) => {
            address.is_loopback() || address.is_unique_local() || address.is_unicast_link_local()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_the_home_from_the_internet() {
        for inside in [
            "127.0.0.1",
            "10.1.2.3",
            "172.31.0.1",
            "100.64.0.1",
            "::1",
            "fd00::1",
            "fe80::1",
            "::ffff:192.168.1.2",
        ] {
            assert!(is_private(inside.parse().unwrap()), "{inside}");
        }
        for outside in [
            "203.0.113.9",
            "172.32.0.1",
            "100.128.0.1",
            "0.0.0.0",
            "2001:db8::1",
            "::ffff:203.0.113.9",
        ] {
            assert!(!is_private(outside.parse().unwrap()), "{outside}");
        }
    }
}
