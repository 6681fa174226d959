//! The task that empties one channel's outbox, in order.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::buttons;
use super::channel::{ChannelId, Failure, Target};
use super::outbox::Message;
use super::shared::{Shared, blocking};
use super::state::Channel;
use super::wording::{Letter, Part};
use crate::backoff::{Backoff, jittered};
use crate::pipeline::Intake;

const BACKOFF: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(120));
/// An attempt that is cut short may be repeated, so one under way gets this long to end at a stop.
const GRACE: Duration = Duration::from_secs(1);

enum Next {
    Send(Box<Target>, Message),
    Wait(Option<Instant>),
}

pub fn start(shared: &Arc<Shared>, id: ChannelId, channel: &Channel) {
    if channel.lamp.is_none() {
        let task = run(shared.clone(), id, channel.wake.clone(), channel.deleted.clone());
        shared.tasks.spawn(format!("channel {id}"), task);
    }
}

async fn run(shared: Arc<Shared>, id: ChannelId, wake: Arc<Notify>, deleted: CancellationToken) {
    let (stopping, mut intake) = (shared.tasks.stopping(), shared.pipeline.intake());
    let mut paused = false;
    while !stopping.is_cancelled() && !deleted.is_cancelled() {
        // A paused appliance is handing over, and its successor will send these.
        paused = match *intake.borrow_and_update() {
            Intake::Paused(_) => true,
            Intake::Stopping => paused,
            Intake::Open | Intake::DiskFull(_) => false,
        };
        match if paused { Next::Wait(None) } else { next(&shared, id) } {
            Next::Send(target, message) => {
                let outcome = tokio::select! {
                    outcome = deliver(&shared, id, &target, &message) => outcome,
                    () = deleted.cancelled() => return,
                    () = stopping.cancelled().then(|()| sleep(GRACE)) => return,
                };
                let changed = record(&shared, id, &target, &message, outcome);
                if changed && shared.commit().await.is_err() {
                    return;
                }
            }
            Next::Wait(until) => tokio::select! {
                () = stopping.cancelled() => {}
                () = deleted.cancelled() => {}
                () = wake.notified() => {}
                Ok(()) = intake.changed() => {}
                () = sleep_until(until.unwrap_or_else(Instant::now)), if until.is_some() => {}
            },
        }
    }
}

fn next(shared: &Shared, id: ChannelId) -> Next {
    let mut state = shared.state.lock();
    let saved = state.saved_message;
    let Some(channel) = state.channels.get_mut(&id).filter(|channel| channel.spec.enabled) else {
        return Next::Wait(None);
    };
    if let Some(time) = channel.record.retry_at.filter(|&time| time > Instant::now()) {
        return Next::Wait(Some(time));
    }
    channel.record.retry_at = None;
    let job = |message| Next::Send(Box::new(channel.spec.target.clone()), message);
    channel.outbox.attempt(saved).map_or(Next::Wait(None), job)
}

async fn deliver(
    shared: &Shared,
    id: ChannelId,
    target: &Target,
    message: &Message,
) -> Result<(), Failure> {
    let (store, wanted) = (shared.pipeline.store().clone(), message.clone());
    let parts = match blocking(move || Part::look_up_all(&wanted, &store)).await {
        Some(Ok(parts)) => parts,
        // Names and times alone are better than silence.
        _ => message
            .items
            .iter()
            .map(|item| Part { item: item.clone(), ..Part::default() })
            .collect(),
    };
    let mut letter = Letter::write(message, parts, &shared.locale());
    if let Some(life) = target.life_of_buttons() {
        letter.buttons = buttons::of(shared, message, (id, life)).await;
    }
    target.send(&letter).await
}

/// Notes how an attempt went, and says whether the outbox has changed.
fn record(
    shared: &Shared,
    id: ChannelId,
    target: &Target,
    message: &Message,
    outcome: Result<(), Failure>,
) -> bool {
    let mut state = shared.state.lock();
    let Some(channel) = state.channels.get_mut(&id) else { return false };
    let (name, now) = (&channel.spec.name, shared.pipeline.now());
    shared.metrics.attempt(name, &outcome);
    channel.record.last_attempt = Some(now);
    match outcome {
        Ok(()) => {
            if channel.record.error.take().is_some() {
                tracing::info!(channel = name, "The channel \"{name}\" is delivering again");
            }
            channel.record.failed_test = None;
            channel.record.delivered += 1;
            channel.record.last_delivery = Some(now);
            channel.outbox.remove_if(|sent| sent.number == message.number);
        }
        // The channel was edited meanwhile, and the failure says nothing of its new settings.
        Err(_) if channel.spec.target != *target => {}
        Err(Failure { reason, permanent, retry_after, reached }) => {
            if permanent || channel.record.error.is_none() {
                tracing::warn!(channel = name, "The channel \"{name}\" cannot deliver. {reason}");
            }
            channel.record.error = (!permanent).then(|| reason.clone());
            if permanent {
                channel.outbox.refuse(message.number, reason, reached);
            } else {
                let wait = jittered(BACKOFF.wait_after(message.attempts.max(1)));
                channel.record.retry_at =
                    Some(Instant::now() + wait.max(retry_after.unwrap_or(wait)));
            }
        }
    }
    shared.changes.send_replace(());
    channel.outbox.has_changed()
}
