//! Commits whatever has arrived as one submission, and then acknowledges it, in order.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use super::dedup::Dedup;
use super::events;
use super::inbox::{self, Item};
use super::link::Link;
use super::message::Message;
use super::shared::{Mode, Shared};
use super::wire::{Delivery, RECEIVE_MAXIMUM};
use crate::model::{limits, with_zone};
use crate::pipeline::{Origin, Pending, Refusal, Submission};
use crate::store::{Store, StoreError};

/// One is being committed while the next waits, and meanwhile a third gathers in the inbox.
const SUBMISSIONS_IN_FLIGHT: usize = 2;
/// A batch takes no further message once it has this many events.
const BATCH_EVENTS: usize = 1_000;

/// Once this many messages have come within one interval, the rest of it is left for more to
/// gather. A flood then costs few commits, while a lone message never waits.
const FLOOD: usize = 32;
const INTERVAL: Duration = Duration::from_millis(6);

pub struct Intake {
    items: mpsc::UnboundedReceiver<Item>,
    /// An item that was taken from the inbox, and ended a batch.
    next: Option<Item>,
    dedup: Dedup,
    link: Option<Link>,
}

/// The messages to acknowledge once a commit is on disk.
#[derive(Default)]
struct PendingAck {
    commit: Option<Pending>,
    link: Option<Link>,
    pkids: Vec<u16>,
    size: usize,
    settled: Option<oneshot::Sender<()>>,
}

impl Intake {
    pub fn load(items: mpsc::UnboundedReceiver<Item>, store: &Store) -> Result<Self, StoreError> {
        Ok(Self { items, next: None, dedup: Dedup::load(store)?, link: None })
    }

    /// Ends when the pipeline does. What it has not acknowledged by then, the broker sends again.
    pub async fn run(mut self, shared: Arc<Shared>) {
        let (to_settle, committing) = mpsc::channel(SUBMISSIONS_IN_FLIGHT - 1);
        let _ = tokio::join!(self.take(&shared, to_settle), settle(&shared, committing));
    }

    async fn take(
        &mut self,
        shared: &Shared,
        to_settle: mpsc::Sender<PendingAck>,
    ) -> Result<(), Refusal> {
        let (mut interval_ends, mut taken) = (Instant::now(), 0);
        while let Ok(place) = to_settle.reserve().await {
            let item = match self.next.take() {
                None => self.items.recv().await,
                next => next,
            };
            let mut submission = Submission { origin: Origin::Broker, ..Submission::default() };
            let mut pending = PendingAck { link: self.link.clone(), ..PendingAck::default() };
            match item {
                None => break,
                Some(first @ Item::Delivery { .. }) => with_zone(&shared.pipeline.zone(), || {
                    self.gather(shared, first, &mut submission, &mut pending);
                }),
                Some(Item::Connected { link, session_present }) => {
                    self.link = Some(link);
                    if !session_present {
                        self.dedup.clear(&mut submission.records);
                    }
                }
                Some(Item::PassedOver(pkid)) => {
                    // Some brokers use an id again at once. It must not pass for its last use.
                    self.dedup.admit(pkid, false, &Message::default());
                    continue;
                }
                Some(Item::BacklogIsIn) => {
                    shared.pipeline.backlog_is_in();
                    continue;
                }
                Some(Item::Pause(settled)) => {
                    place.send(PendingAck { settled: Some(settled), ..pending });
                    let _ = shared.mode.subscribe().wait_for(|mode| *mode == Mode::Running).await;
                    continue;
                }
            }
            submission.is_unpromised = pending.pkids.is_empty();
            let writes = !submission.events.is_empty() || !submission.records.is_empty();
            if writes {
                self.dedup.save(&mut submission.records);
            }
            // While timers wait for the backlog, even an empty submission shows that it is still coming.
            if writes || shared.pipeline.is_holding() {
                pending.commit = Some(shared.pipeline.enqueue(submission).await?);
            }
            if interval_ends <= Instant::now() {
                (interval_ends, taken) = (Instant::now() + INTERVAL, 0);
            }
            taken += pending.pkids.len();
            place.send(pending);
            // With half of the broker's window in hand, waiting would only hold the broker up.
            if (FLOOD..usize::from(RECEIVE_MAXIMUM / 2)).contains(&taken) {
                sleep_until(interval_ends).await;
            }
        }
        Ok(())
    }

    /// Reads `first`, and the messages that already wait behind it.
    fn gather(
        &mut self,
        shared: &Shared,
        first: Item,
        into: &mut Submission,
        pending: &mut PendingAck,
    ) {
        self.next = Some(first);
        // So that a message which sets off too much is the last of its batch.
        let definitions = shared.pipeline.definitions().borrow().clone();
        let for_an_event = definitions.iter().fold(1, |bytes: usize, contract| {
            let devices = if contract.rule.scope.is_some() { limits::DEVICES } else { 1 };
            bytes.saturating_add(contract.verdict_bytes.saturating_mul(devices))
        });
        let most = (limits::BATCH_VERDICT_BYTES / for_an_event).clamp(1, BATCH_EVENTS);
        while into.events.len() < most
            && let Some(Item::Delivery { delivery, is_copy }) =
                self.next.take_if(|item| matches!(item, Item::Delivery { .. }))
        {
            pending.size += inbox::size(&delivery);
            pending.pkids.extend(delivery.pkid);
            shared.report.received.inc();
            let Delivery { pkid, duplicate, message } = delivery;
            if pkid.is_some_and(|pkid| !self.dedup.admit(pkid, duplicate, &message)) {
                shared.report.redelivered.inc();
            } else if !is_copy {
                into.before_last_message = into.events.len();
                read(shared, &message, into);
            }
            self.next = self.items.try_recv().ok();
        }
    }
}

fn read(shared: &Shared, message: &Message, into: &mut Submission) {
    let pipeline = &shared.pipeline;
    if let Some(levels) = shared.topics.after_events(&message.topic)
        && !message.retained
        && let Err(reason) = events::read(levels, &message.payload, &mut into.events)
    {
        pipeline.unreadable().record(pipeline.now(), &message.topic, &message.payload, reason);
    }
    shared.routes.deliver(message, &shared.topics, into);
}

async fn settle(
    shared: &Shared,
    mut committing: mpsc::Receiver<PendingAck>,
) -> Result<(), Refusal> {
    while let Some(pending) = committing.recv().await {
        if let Some(commit) = pending.commit {
            commit.await?;
        }
        if let Some(link) = pending.link {
            link.acknowledge(pending.pkids);
        }
        shared.inbox.release(pending.size);
        if let Some(settled) = pending.settled {
            let _ = settled.send(());
        }
    }
    Ok(())
}
