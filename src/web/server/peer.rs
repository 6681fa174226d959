//! What the other end of a connection is doing, and how long it may take.

use std::net::IpAddr;
use std::task::Waker;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

/// From connecting, or from a later request's first byte, to the end of the headers.
pub const HEADER_TIME: Duration = Duration::from_secs(10);
const IDLE_TIME: Duration = Duration::from_secs(120);
/// How long a client may take none of an answer.
const STALL_TIME: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Headers,
    Answering,
    Idle,
}

pub struct Peer {
    address: IpAddr,
    activity: Mutex<Activity>,
    closed: CancellationToken,
}

struct Activity {
    stage: Stage,
    since: Instant,
    stalled_since: Option<Instant>,
    /// Its latest request had a session or a token.
    trusted: bool,
    outlives_client: bool,
    /// Waits to be told that the client has hung up.
    waiting_reader: Option<Waker>,
}

impl Peer {
    pub(super) fn new(address: IpAddr) -> Self {
        let activity = Activity {
            stage: Stage::Headers,
            since: Instant::now(),
            stalled_since: None,
            trusted: false,
            outlives_client: false,
            waiting_reader: None,
        };
        Self { address, activity: Mutex::new(activity), closed: CancellationToken::new() }
    }

    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// Keeps the connection from being dropped for another while this request is answered.
    pub fn trust(&self) {
        self.activity.lock().trusted = true;
    }

    pub(super) fn stage(&self) -> Stage {
        self.activity.lock().stage
    }

    pub(super) fn begin_answer(&self, outlives_client: bool) {
        self.enter(Stage::Answering);
        let mut activity = self.activity.lock();
        (activity.trusted, activity.outlives_client) = (false, outlives_client);
    }

    /// Says whether news of the client's leaving must wait, and if so wakes `reader` when it is due.
    pub(super) fn defers_hang_up(&self, reader: &Waker) -> bool {
        let mut activity = self.activity.lock();
        activity.waiting_reader = activity.outlives_client.then(|| reader.clone());
        activity.outlives_client
    }

    pub(super) fn enter(&self, stage: Stage) {
        let mut activity = self.activity.lock();
        (activity.stage, activity.since) = (stage, Instant::now());
        activity.outlives_client = false;
        if let Some(reader) = activity.waiting_reader.take() {
            reader.wake();
        }
    }

    pub(super) fn note_bytes(&self) {
        if self.stage() == Stage::Idle {
            self.enter(Stage::Headers);
        }
    }

    pub(super) fn note_write(&self, stalled: bool) {
        let mut activity = self.activity.lock();
        activity.stalled_since =
            stalled.then(|| activity.stalled_since.unwrap_or_else(Instant::now));
    }

    /// Orders connections by how much it would hurt to drop them. `None` must not be dropped.
    pub(super) fn droppable_since(&self) -> Option<Instant> {
        let activity = self.activity.lock();
        (!(activity.trusted && activity.stage == Stage::Answering)).then_some(activity.since)
    }

    pub(super) fn close(&self) {
        self.closed.cancel();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.is_cancelled()
    }

    pub(super) async fn closed(&self) {
        self.closed.cancelled().await;
    }

    /// Resolves when the client has kept us waiting too long.
    pub(super) async fn overdue(&self) {
        loop {
            // No allowance is shorter than this, so none can both begin and end unseen.
            let next_look = Instant::now() + HEADER_TIME;
            match self.deadline() {
                Some(deadline) if deadline <= Instant::now() => return,
                deadline => {
                    tokio::time::sleep_until(deadline.map_or(next_look, |at| at.min(next_look)))
                        .await
                }
            }
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let activity = self.activity.lock();
        match (activity.stalled_since, activity.stage) {
            (Some(since), _) => Some(since + STALL_TIME),
            (None, Stage::Headers) => Some(activity.since + HEADER_TIME),
            (None, Stage::Idle) => Some(activity.since + IDLE_TIME),
            (None, Stage::Answering) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn allowance(prepare: impl FnOnce(&Peer)) -> Option<Duration> {
        let (peer, begun) = (Peer::new([127, 0, 0, 1].into()), Instant::now());
        prepare(&peer);
        tokio::time::timeout(Duration::from_secs(3600), peer.overdue())
            .await
            .ok()
            .map(|()| begun.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn each_stage_has_its_own_allowance() {
        assert_eq!(allowance(|_| {}).await, Some(HEADER_TIME));
        assert_eq!(allowance(|peer| peer.enter(Stage::Idle)).await, Some(IDLE_TIME));
        assert_eq!(allowance(|peer| peer.enter(Stage::Answering)).await, None);
        let second_request = |peer: &Peer| {
            peer.enter(Stage::Idle);
            peer.note_bytes();
        };
        assert_eq!(allowance(second_request).await, Some(HEADER_TIME));
        let unread_answer = |peer: &Peer| {
            peer.enter(Stage::Answering);
            peer.note_write(true);
        };
        assert_eq!(allowance(unread_answer).await, Some(STALL_TIME));
    }
}
