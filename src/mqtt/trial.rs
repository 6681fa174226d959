//! Tries a broker: connects, and has one message go round.

use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;

use super::address::Address;
use super::handshake::{self, Opened};
use super::shared::Shared;
use super::topics::Topics;
use super::wire::{Caller, Fault, Signal};

/// A broker whose access rules deny reading says nothing at all.
pub const ROUND_TRIP: Duration = Duration::from_secs(5);

pub fn denied(topics: &Topics) -> String {
    format!(
        "The broker takes the login, but passes on no message. Its access rules must let this user read and write `{}/#`.",
        topics.prefix()
    )
}

/// The error is a sentence with the cause and the cure.
pub async fn run(shared: &Shared, address: &Address) -> Result<(), String> {
    let (client_id, topic) = (format!("{}-test", shared.client_id), shared.topics.marker());
    let caller = Caller { address, client_id: &client_id, will_topic: topic.clone(), clean: true };
    let mut opened = handshake::open(&caller).await?;
    let outcome = tokio::time::timeout(ROUND_TRIP, goes_round(&mut opened, topic)).await;
    opened.client.disconnect(opened.signals).await;
    match outcome.unwrap_or(Ok(false)) {
        Ok(true) => Ok(()),
        Ok(false) => Err(denied(&shared.topics)),
        Err(fault) => Err(format!("Lost the connection to the broker at {address}: {fault}.")),
    }
}

async fn goes_round(opened: &mut Opened, topic: String) -> Result<bool, Fault> {
    let word = Bytes::from(format!("{:016x}", fastrand::u64(..)));
    opened.client.subscribe(&topic)?;
    opened.client.publish(topic, word.clone(), false)?;
    while let Some(signal) = opened.signals.next().await {
        match signal? {
            Signal::Delivery(delivery) if delivery.message.payload == word => return Ok(true),
            Signal::Subscribed(false) | Signal::Published { refusal: Some(_), .. } => break,
            _ => {}
        }
    }
    Ok(false)
}
