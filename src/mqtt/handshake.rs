//! Opens a connection: MQTT 5 first, and 3.1.1 for a broker that does not speak it.

use futures_util::StreamExt;

use super::address::Address;
use super::wire::{self, Caller, Client, Fault, Signal, Signals, Version, Welcome};
use crate::tls;

pub struct Opened {
    pub client: Client,
    pub signals: Signals,
    pub version: Version,
    pub welcome: Welcome,
}

/// The error is a sentence with the cause and the cure.
pub async fn open(caller: &Caller<'_>) -> Result<Opened, String> {
    let mut outcome = attempt(Version::Five, caller).await;
    // An old broker refuses MQTT 5 in the words of 3.1.1, or just hangs up.
    if let Err(Fault::Version | Fault::Broken(_) | Fault::HungUp) = outcome {
        outcome = attempt(Version::Three, caller).await;
    }
    outcome.map_err(|fault| explain(&fault, caller.address))
}

async fn attempt(version: Version, caller: &Caller<'_>) -> Result<Opened, Fault> {
    let (client, mut signals) = wire::open(version, caller);
    match signals.next().await.transpose()? {
        Some(Signal::Welcome(welcome)) => Ok(Opened { client, signals, version, welcome }),
        _ => Err(Fault::HungUp),
    }
}

fn explain(fault: &Fault, address: &Address) -> String {
    let about_certificate = tls::certificate_cure(&fault.to_string(), address.ca_setting);
    let cure = match fault {
        Fault::Unreachable(_) => "Check that it is running, and the URL",
        Fault::Tls(error) if error.to_string().contains("certificate") => &about_certificate,
        Fault::Tls(_) => "Check that the port is one for TLS, or write mqtt:// for none",
        Fault::Login => "Check the MQTT `username` and `password`",
        Fault::ClientId => "Set a `client_id` of letters and digits",
        Fault::Refused(_) => "See the broker's log",
        Fault::Version
        | Fault::Broken(_)
        | Fault::HungUp
        | Fault::Oversize(_)
        | Fault::TooLarge => "Check the port, the login, and whether it needs mqtts://",
    };
    let cause = if let Fault::HungUp = fault { "it hung up".to_owned() } else { fault.to_string() };
    format!("Cannot connect to the broker at {address}: {cause}. {cure}.")
}
