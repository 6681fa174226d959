//! Takes a flood in bunches, while a lone message never waits.
//!
//! A wake-up, a TCP segment or a commit for each message costs more than judging and storing it.

use std::time::Duration;

use tokio::time::Instant;

use super::wire::Socket;

/// Once this many messages have come within one beat, the socket rests until the beat ends.
const FLOOD: usize = 8;
/// Short, because the broker's answers to violations wait too.
const BEAT: Duration = Duration::from_micros(1_500);
/// Fewer packets than this are not worth the two calls that holding writes takes.
const SHORTEST_RUN: usize = 3;

/// Counts messages in short spans of time.
pub struct Beat {
    length: Duration,
    ends: Instant,
    messages: usize,
}

impl Beat {
    pub fn new(length: Duration) -> Self {
        Self { length, ends: Instant::now(), messages: 0 }
    }

    /// Gives the count of this beat so far.
    pub fn count(&mut self, messages: usize, now: Instant) -> usize {
        if self.ends <= now {
            (self.ends, self.messages) = (now + self.length, 0);
        }
        self.messages += messages;
        self.messages
    }

    pub fn ends(&self) -> Instant {
        self.ends
    }
}

/// Bunches a connection's reads and writes. Where its socket is not found, it is only slower.
pub struct Bunches {
    broker_port: u16,
    /// Looked for once, when it is first needed.
    socket: Option<Option<Socket>>,
    arrivals: Beat,
    reads_held: bool,
    unwritten: usize,
    writes_held: bool,
}

impl Bunches {
    pub fn new(broker_port: u16) -> Self {
        Self {
            broker_port,
            socket: None,
            arrivals: Beat::new(BEAT),
            reads_held: false,
            unwritten: 0,
            writes_held: false,
        }
    }

    pub fn arrived(&mut self, now: Instant) {
        if !self.reads_held && self.arrivals.count(1, now) >= FLOOD {
            self.hold_reads(true);
        }
    }

    /// When to call [`Bunches::release_reads`].
    pub fn reads_held_until(&self) -> Option<Instant> {
        self.reads_held.then(|| self.arrivals.ends())
    }

    pub fn release_reads(&mut self) {
        self.hold_reads(false);
    }

    /// Each packet that is queued must later be counted as written.
    pub fn queued(&mut self, packets: usize) {
        self.unwritten += packets;
        if self.unwritten >= SHORTEST_RUN {
            self.hold_writes(true);
        }
    }

    pub fn written(&mut self) {
        self.unwritten = self.unwritten.saturating_sub(1);
        if self.unwritten == 0 {
            self.hold_writes(false);
        }
    }

    fn hold_reads(&mut self, held: bool) {
        if std::mem::replace(&mut self.reads_held, held) != held {
            self.socket().inspect(|socket| socket.hold_reads(held));
        }
    }

    fn hold_writes(&mut self, held: bool) {
        if std::mem::replace(&mut self.writes_held, held) != held {
            self.socket().inspect(|socket| socket.hold_writes(held));
        }
    }

    fn socket(&mut self) -> Option<&Socket> {
        self.socket.get_or_insert_with(|| Socket::only_one_to(self.broker_port)).as_ref()
    }
}

impl Drop for Bunches {
    fn drop(&mut self) {
        self.hold_reads(false);
        self.hold_writes(false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No connection has this port, so these tests touch no socket.
    const NOWHERE: u16 = 0;

    #[test]
    fn reads_are_held_only_in_a_flood_and_only_until_its_beat_ends() {
        let (mut bunches, start) = (Bunches::new(NOWHERE), Instant::now());
        for step in 0..100 {
            bunches.arrived(start + BEAT * step);
            assert_eq!(bunches.reads_held_until(), None);
        }
        let flood = start + BEAT * 100;
        (0..1_000).for_each(|_| bunches.arrived(flood));
        assert_eq!(bunches.reads_held_until(), Some(flood + BEAT));
        bunches.release_reads();
        bunches.arrived(flood + BEAT);
        assert_eq!(bunches.reads_held_until(), None);
    }

    #[test]
    fn writes_are_held_for_a_run_and_until_its_last_packet() {
        let mut bunches = Bunches::new(NOWHERE);
        bunches.queued(SHORTEST_RUN - 1);
        assert!(!bunches.writes_held);
        bunches.queued(1);
        for _ in 0..SHORTEST_RUN {
            assert!(bunches.writes_held);
            bunches.written();
        }
        assert!(!bunches.writes_held);
    }
}
