//! Connects, and connects again with back-off for as long as it is allowed to.

use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::address::Address;
use super::connection;
use super::handshake::{self, Opened};
use super::inbox::Item;
use super::link::Link;
use super::location::Found;
use super::session::Session;
use super::shared::{Mode, Shared};
use super::wire::{Caller, Fault};
use crate::backoff::{Backoff, jittered};

/// Short, because a broker that has lost the session keeps nothing until Sentinel is back.
const BACKOFF: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(5));
/// A connection that lasted this long starts the back-off afresh.
const STEADY: Duration = Duration::from_secs(10);

pub async fn run(shared: &Shared, mut session: Session) {
    let (mut mode, mut found) = (shared.mode.subscribe(), shared.found.subscribe());
    let (mut backoff, mut has_failed, mut last_oversize) = (BACKOFF, false, None);
    loop {
        let _ = mode.wait_for(|mode| *mode != Mode::HandedOver).await;
        let Some(Found { address, .. }) = found.borrow_and_update().clone() else { return };
        let (address, caller) = (&address, caller(shared, &address));
        let opened = tokio::select! {
            opened = handshake::open(&caller) => opened,
            _ = found.changed() => continue,
            _ = mode.wait_for(|mode| *mode == Mode::HandedOver) => continue,
        };
        let began = Instant::now();
        match opened {
            Ok(opened) => match serve(shared, address, opened, &mut session).await {
                Ok(()) => continue,
                Err(Fault::Oversize(size)) if last_oversize.take() == Some(size) => {
                    report_oversize(shared, size);
                    drop_session(shared, address).await;
                }
                Err(Fault::Oversize(size)) => last_oversize = Some(size),
                Err(_) => {}
            },
            Err(problem) => {
                shared.report.failed(problem);
                if !std::mem::replace(&mut has_failed, true) {
                    shared.inbox.push(Item::BacklogIsIn);
                }
            }
        }
        if began.elapsed() >= STEADY {
            backoff.reset();
        }
        let _ = timeout(jittered(backoff.next_wait()), found.changed()).await;
    }
}

fn caller<'a>(shared: &'a Shared, address: &'a Address) -> Caller<'a> {
    Caller {
        address,
        client_id: &shared.client_id,
        will_topic: shared.topics.status(),
        clean: false,
    }
}

/// Has the broker forget the subscriptions and the queue, if it can be reached.
pub async fn drop_session(shared: &Shared, address: &Address) {
    if let Ok(opened) = handshake::open(&Caller { clean: true, ..caller(shared, address) }).await {
        opened.client.disconnect(opened.signals).await;
    }
}

async fn serve(
    shared: &Shared,
    address: &Address,
    opened: Opened,
    session: &mut Session,
) -> Result<(), Fault> {
    let (link, requests) = Link::new();
    let session_present = opened.welcome.session_present;
    if !session_present {
        session.filters.clear();
    }
    shared.report.connected(address, opened.version, session_present);
    shared.inbox.push(Item::Connected { link: link.clone(), session_present });
    shared.link.send_replace(Some(link));
    let outcome = connection::run(shared, opened, requests, session).await;
    shared.link.send_replace(None);
    if let Err(fault) = &outcome
        && !matches!(fault, Fault::TooLarge)
    {
        shared.report.failed(format!("Lost the connection to the broker at {address}: {fault}."));
    }
    outcome
}

/// 3.1.1 has no way to turn a packet down, and the broker would send it again for ever.
fn report_oversize(shared: &Shared, size: usize) {
    let reason = format!(
        "The broker kept sending a message of {size} bytes, over the limit of 16 MB, so Sentinel \
         dropped its session and what was queued in it. If the message is retained, clear it."
    );
    tracing::error!("{reason}");
    shared.pipeline.unreadable().record(shared.pipeline.now(), "", b"", reason);
}
