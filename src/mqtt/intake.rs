//! Commits whatever has arrived as one submission, and then acknowledges it, in order.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use super::flood::Beat;
use super::inbox::{self, Item};
use super::ledger::Ledger;
use super::link::Link;
use super::wire::{Delivery, RECEIVE_MAXIMUM};
use super::{Message, Mode, Shared, events};
use crate::model::with_zone;
use crate::pipeline::{Origin, Pending, Refusal, Submission};
use crate::store::{Store, StoreError};

/// One is being committed while the next waits, and meanwhile a third gathers in the inbox.
const SUBMISSIONS_IN_FLIGHT: usize = 2;
/// A batch takes no further message once it has this many events.
const BATCH_EVENTS: usize = 1_000;

/// Once this many messages have come within one beat, the rest of the beat is left for more to
/// gather. A flood then costs few commits, while a lone message never waits.
const FLOOD: usize = 32;
const BEAT: Duration = Duration::from_millis(6);

pub struct Intake {
    items: mpsc::UnboundedReceiver<Item>,
    /// An item that was taken from the inbox, and ended a batch.
    next: Option<Item>,
    ledger: Ledger,
    link: Option<Link>,
}

/// What is owed once a commit is on disk.
#[derive(Default)]
struct Debt {
    commit: Option<Pending>,
    link: Option<Link>,
    pkids: Vec<u16>,
    weight: usize,
    settled: Option<oneshot::Sender<()>>,
}

impl Intake {
    pub fn load(items: mpsc::UnboundedReceiver<Item>, store: &Store) -> Result<Self, StoreError> {
        Ok(Self { items, next: None, ledger: Ledger::load(store)?, link: None })
    }

    /// Ends when the pipeline does. What it has not acknowledged by then, the broker sends again.
    pub async fn run(mut self, shared: Arc<Shared>) {
        let (debts, owed) = mpsc::channel(SUBMISSIONS_IN_FLIGHT - 1);
        let _ = tokio::join!(self.take(&shared, debts), settle(&shared, owed));
    }

    async fn take(&mut self, shared: &Shared, debts: mpsc::Sender<Debt>) -> Result<(), Refusal> {
        let mut beat = Beat::new(BEAT);
        while let Ok(place) = debts.reserve().await {
            let item = match self.next.take() {
                None => self.items.recv().await,
                next => next,
            };
            let mut submission = Submission { origin: Origin::Broker, ..Submission::default() };
            let mut debt = Debt { link: self.link.clone(), ..Debt::default() };
            match item {
                None => break,
                Some(first @ Item::Delivery { .. }) => with_zone(&shared.pipeline.zone(), || {
                    self.gather(shared, first, &mut submission, &mut debt);
                }),
                Some(Item::Connected { link, session_present }) => {
                    self.link = Some(link);
                    if !session_present {
                        self.ledger.clear(&mut submission.records);
                    }
                }
                Some(Item::PassedOver(pkid)) => {
                    // Some brokers use an id again at once. It must not pass for its last use.
                    self.ledger.admit(pkid, false, &Message::default());
                    continue;
                }
                Some(Item::BacklogIsIn) => {
                    shared.pipeline.backlog_is_in();
                    continue;
                }
                Some(Item::Pause(settled)) => {
                    place.send(Debt { settled: Some(settled), ..debt });
                    let _ = shared.mode.subscribe().wait_for(|mode| *mode == Mode::Running).await;
                    continue;
                }
            }
            let writes = !submission.events.is_empty() || !submission.records.is_empty();
            if writes {
                self.ledger.save(&mut submission.records);
            }
            // During a hold even an empty submission shows that the backlog is still coming.
            if writes || shared.pipeline.is_holding() {
                debt.commit = Some(shared.pipeline.enqueue(submission).await?);
            }
            let taken = beat.count(debt.pkids.len(), Instant::now());
            place.send(debt);
            // With half of the broker's window in hand, waiting would only hold the broker up.
            if (FLOOD..usize::from(RECEIVE_MAXIMUM / 2)).contains(&taken) {
                sleep_until(beat.ends()).await;
            }
        }
        Ok(())
    }

    /// Reads `first`, and the messages that already wait behind it.
    fn gather(&mut self, shared: &Shared, first: Item, into: &mut Submission, debt: &mut Debt) {
        self.next = Some(first);
        while into.events.len() < BATCH_EVENTS
            && let Some(Item::Delivery { delivery, is_twin }) =
                self.next.take_if(|item| matches!(item, Item::Delivery { .. }))
        {
            debt.weight += inbox::weight(&delivery);
            debt.pkids.extend(delivery.pkid);
            shared.report.received.inc();
            let Delivery { pkid, duplicate, message } = delivery;
            if pkid.is_some_and(|pkid| !self.ledger.admit(pkid, duplicate, &message)) {
                shared.report.redelivered.inc();
            } else if !is_twin {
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

async fn settle(shared: &Shared, mut owed: mpsc::Receiver<Debt>) -> Result<(), Refusal> {
    while let Some(debt) = owed.recv().await {
        if let Some(commit) = debt.commit {
            commit.await?;
        }
        if let Some(link) = debt.link {
            link.acknowledge(debt.pkids);
        }
        shared.inbox.release(debt.weight);
        if let Some(settled) = debt.settled {
            let _ = settled.send(());
        }
    }
    Ok(())
}
