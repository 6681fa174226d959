//! One connection, from the broker's welcome to its end. It never waits for intake.

use std::collections::VecDeque;
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use tokio::time::{Instant, sleep, sleep_until};

use super::handshake::Opened;
use super::inbox::Item;
use super::link::{Confirm, Outgoing, PublishError, Requests};
use super::session::Session;
use super::shared::{Mode, Shared};
use super::subscriptions::{Change, Subscriptions};
use super::trial;
use super::wire::{Client, Delivery, Fault, OFFLINE, ONLINE, SEND_MAXIMUM, Signal, Version};
use crate::pipeline::Intake;

/// How long subscribing waits for the backlog.
const LONGEST_BACKLOG: Duration = Duration::from_secs(2);
/// What a publish takes besides its topic and payload, at most.
const PUBLISH_OVERHEAD: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Subscribing now would let a retained state overtake the older ones in the backlog.
    Backlog,
    Subscribing,
    /// Subscribed, with a marker behind the retained messages.
    Replays,
    Live,
}

struct Connection<'a> {
    shared: &'a Shared,
    client: Client,
    subscriptions: Subscriptions<'a>,
    phase: Phase,
    /// The payload of the marker that ends this phase.
    marker: Bytes,
    /// A publish waits for room in the window, then for its packet id, then for its answer.
    waiting: VecDeque<Outgoing>,
    unnumbered: VecDeque<Answer>,
    unconfirmed: Vec<(u16, Answer)>,
    /// When the marker must be back, unless messages keep coming.
    marker_due: Option<Instant>,
    window: usize,
    largest_packet: usize,
    /// A message was left unacknowledged for lack of room. Only a new connection brings it again.
    passed_over: bool,
}

/// Who awaits the broker's answer to a publish.
struct Answer {
    topic: String,
    payload_bytes: usize,
    /// Nobody does for a marker.
    confirm: Option<Confirm>,
}

/// Ends well when Sentinel chose to leave.
pub async fn run(
    shared: &Shared,
    opened: Opened,
    mut requests: Requests,
    session: &mut Session,
) -> Result<(), Fault> {
    let Opened { client, mut signals, version, welcome } = opened;
    let (mut mode, mut intake) = (shared.mode.subscribe(), shared.pipeline.intake());
    let mut wanted = shared.routes.wanted.subscribe();
    // rumqttc sends no acknowledgement while its own window is full, so ours is one less.
    let window = welcome.receive_maximum.unwrap_or(SEND_MAXIMUM).clamp(2, SEND_MAXIMUM) - 1;
    let mut this = Connection {
        shared,
        client,
        subscriptions: Subscriptions::new(shared, session, version == Version::Five),
        phase: Phase::Backlog,
        marker: Bytes::new(),
        waiting: VecDeque::new(),
        unnumbered: VecDeque::new(),
        unconfirmed: Vec::new(),
        marker_due: None,
        window: window.into(),
        largest_packet: welcome.largest_packet.unwrap_or(u32::MAX) as usize,
        passed_over: false,
    };
    if welcome.session_present && this.subscriptions.are_all_known() {
        this.send_marker();
    } else {
        this.next_phase();
    }
    let mut backlog_overdue = pin!(sleep(LONGEST_BACKLOG));
    loop {
        let (now, full) = (*mode.borrow_and_update(), !shared.inbox.has_room());
        // A commit soon makes room. A closed intake does not, and the keep-alive needs the polling.
        let stuck = full && (now != Mode::Running || *intake.borrow_and_update() != Intake::Open);
        if now == Mode::HandedOver || (this.passed_over && !full) {
            break;
        }
        if this.phase == Phase::Subscribing {
            this.subscribe().await?;
            this.next_phase();
        } else if this.subscriptions.is_due() {
            this.subscribe().await?;
        }
        let may_subscribe = now == Mode::Running
            && this.phase != Phase::Backlog
            && !this.subscriptions.is_waiting();
        this.take_requests(&mut requests)?;
        tokio::select! {
            biased;
            Some(signal) = signals.next(), if !full || stuck => this.signal(this.noting_limit(signal)?, stuck),
            Some(pkids) = requests.acknowledgements.recv() => this.acknowledge(pkids)?,
            Some(outgoing) = requests.publishes.recv(), if this.waiting.is_empty() => {
                this.waiting.push_back(outgoing);
            }
            () = &mut backlog_overdue, if this.phase == Phase::Backlog => this.next_phase(),
            () = sleep_until(this.marker_due.unwrap_or_else(Instant::now)), if this.marker_due.is_some() && !full => {
                shared.report.failed(trial::denied(&shared.topics));
                this.next_phase();
            }
            _ = wanted.changed(), if may_subscribe => this.subscribe().await?,
            () = shared.inbox.room(), if full => {}
            Ok(()) = intake.changed(), if full => {}
            _ = mode.changed() => {}
        }
    }
    this.say_offline(&mut requests)?;
    this.client.disconnect(signals).await;
    Ok(())
}

impl Connection<'_> {
    /// A broker answers in order, so the publish that it found too large is the oldest.
    fn noting_limit(&self, signal: Result<Signal, Fault>) -> Result<Signal, Fault> {
        if let (Err(Fault::TooLarge), Some((_, oldest))) = (&signal, self.unconfirmed.first()) {
            self.shared.refusals.lock().note_too_large(oldest.payload_bytes);
        }
        signal
    }

    fn refuse(&self, confirm: Confirm, error: PublishError) {
        self.shared.report.failed(error.to_string());
        let _ = confirm.send(Err(error));
    }

    fn next_phase(&mut self) {
        self.marker_due = None;
        match self.phase {
            Phase::Backlog => self.phase = Phase::Subscribing,
            Phase::Subscribing => {
                self.phase = Phase::Replays;
                self.send_marker();
                self.waiting.push_back(self.status(ONLINE));
            }
            Phase::Replays => {
                self.phase = Phase::Live;
                self.shared.inbox.push(Item::BacklogIsIn);
            }
            Phase::Live => {}
        }
    }

    fn send_marker(&mut self) {
        self.marker = format!("{:016x}", fastrand::u64(..)).into();
        let (marker, _) = Outgoing::new(self.shared.topics.marker(), self.marker.clone(), false);
        self.waiting.push_back(marker);
    }

    fn is_my_marker(&self, topic: &str, payload: &Bytes) -> bool {
        *payload == self.marker && self.shared.topics.is_marker(topic)
    }

    fn status(&self, word: &'static str) -> Outgoing {
        Outgoing::new(self.shared.topics.status(), word.into(), true).0
    }

    async fn subscribe(&mut self) -> Result<(), Fault> {
        self.subscriptions.changes().await.iter().try_for_each(|change| match change {
            Change::Subscribe(filter) => self.client.subscribe(filter),
            Change::Unsubscribe(filter) => self.client.unsubscribe(filter),
        })
    }

    /// Violations go ahead of acknowledgements, as someone may be waiting for them.
    fn take_requests(&mut self, requests: &mut Requests) -> Result<(), Fault> {
        while self.unnumbered.len() + self.unconfirmed.len() < self.window
            && let Some(next) =
                self.waiting.pop_front().or_else(|| requests.publishes.try_recv().ok())
        {
            self.publish(next)?;
        }
        while let Ok(pkids) = requests.acknowledgements.try_recv() {
            self.acknowledge(pkids)?;
        }
        Ok(())
    }

    fn publish(
        &mut self,
        Outgoing { topic, payload, retain, confirm }: Outgoing,
    ) -> Result<(), Fault> {
        // rumqttc would end the connection over it.
        let is_over = topic.len() + payload.len() + PUBLISH_OVERHEAD > self.largest_packet;
        let foreseen =
            self.shared.refusals.lock().foresee(&topic, &self.shared.topics, payload.len());
        if let Some(error) =
            foreseen.or_else(|| is_over.then(|| PublishError::TooLarge(topic.clone())))
        {
            self.refuse(confirm, error);
            return Ok(());
        }
        let confirm = (!self.is_my_marker(&topic, &payload)).then_some(confirm);
        self.unnumbered.push_back(Answer {
            topic: topic.clone(),
            payload_bytes: payload.len(),
            confirm,
        });
        self.client.publish(topic, payload, retain)
    }

    fn acknowledge(&mut self, pkids: Vec<u16>) -> Result<(), Fault> {
        pkids.into_iter().try_for_each(|pkid| self.client.acknowledge(pkid))
    }

    fn answered(&mut self, pkid: u16, refusal: Option<String>) {
        let Some(place) = self.unconfirmed.iter().position(|(own, _)| *own == pkid) else { return };
        let (_, Answer { topic, confirm, .. }) = self.unconfirmed.remove(place);
        match (confirm, refusal) {
            (Some(confirm), None) => _ = confirm.send(Ok(())),
            (Some(confirm), Some(reason)) => {
                self.shared.refusals.lock().note_denied(
                    &topic,
                    &self.shared.topics,
                    reason.clone(),
                );
                self.refuse(confirm, PublishError::Refused { topic, reason });
            }
            // A marker that was refused will never come back.
            (None, Some(_)) => self.next_phase(),
            (None, None) => {
                self.marker_due =
                    (self.phase == Phase::Replays).then(|| Instant::now() + trial::ROUND_TRIP);
            }
        }
    }

    fn signal(&mut self, signal: Signal, stuck: bool) {
        if let (Signal::Delivery(_), Some(due)) = (&signal, &mut self.marker_due) {
            *due = Instant::now() + trial::ROUND_TRIP;
        }
        match signal {
            Signal::Delivery(delivery) if stuck || self.passed_over => self.pass_over(&delivery),
            Signal::Delivery(delivery) => self.receive(delivery),
            Signal::Sent(pkid) => {
                self.unconfirmed.extend(self.unnumbered.pop_front().map(|a| (pkid, a)))
            }
            Signal::Published { pkid, refusal } => self.answered(pkid, refusal),
            Signal::Subscribed(granted) => self.subscriptions.subscribed(granted),
            Signal::Unsubscribed => self.subscriptions.unsubscribed(),
            Signal::Welcome(_) | Signal::Nothing => {}
        }
    }

    fn receive(&mut self, delivery: Delivery) {
        let is_marker = self.is_my_marker(&delivery.message.topic, &delivery.message.payload);
        let is_copy = self.subscriptions.is_copy(&delivery.message);
        self.shared.inbox.push(Item::Delivery { delivery, is_copy });
        if is_marker {
            self.next_phase();
        }
    }

    /// Once one message is left with the broker, so are all after it, to keep their order.
    fn pass_over(&mut self, delivery: &Delivery) {
        match delivery.pkid {
            Some(pkid) => {
                self.passed_over = true;
                if !delivery.duplicate {
                    self.shared.inbox.push(Item::PassedOver(pkid));
                }
            }
            None => self.shared.report.drop_one(),
        }
    }

    fn say_offline(&mut self, requests: &mut Requests) -> Result<(), Fault> {
        requests.publishes.close();
        self.take_requests(requests)?;
        self.publish(self.status(OFFLINE))
    }
}
