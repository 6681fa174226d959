//! The old appliance's side of a move.

use std::time::Duration;

use tokio::sync::{OwnedMutexGuard, mpsc};
use tokio::time::{Instant, timeout_at};

use super::error::{Result, SwitchoverError, blocking};
use super::messages::{Acceptance, Offer, Order, Progress, VERSION};
use super::remote::Remote;
use super::retirement::Retirement;
use super::state::Switchover;
use crate::access::is_on_loopback;
use crate::access::secret::{self, Digest};
use crate::backup::{self, Reach};
use crate::model::Millis;

const USUAL_TIMEOUT: Millis = Millis::MINUTE.times(30);
/// Whatever the time-out, a home goes unjudged for no longer than this.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// With this few events left to send, the pause will be short.
const SMALL_REST: u64 = 1000;
const ROUNDS_WHILE_RUNNING: usize = 5;
const RESTART_WITHIN: Duration = Duration::from_secs(60);
/// Room for all that a move can say, so that saying it never waits for the reader.
const PROGRESS_LINES: usize = 64;

struct Departure {
    here: Switchover,
    there: Remote,
    ticket: String,
    id: Digest,
    sent: Reach,
    paused: bool,
    progress: mpsc::Sender<Progress>,
    _only_one: OwnedMutexGuard<()>,
}

impl Switchover {
    /// Starts a move if the new appliance accepts it. Dropping the receiver before the commit
    /// point calls the move off.
    pub async fn depart(&self, order: Order) -> Result<mpsc::Receiver<Progress>> {
        if self.settings.demo {
            return Err(SwitchoverError::Conflict(
                "A demo has nothing to move. Start Sentinel without --demo.".to_owned(),
            ));
        }
        let only_one = self.departing.clone().try_lock_owned().map_err(|_| {
            SwitchoverError::Conflict(
                "This appliance is already moving. Wait for that move to end.".to_owned(),
            )
        })?;
        if self.is_arriving() {
            return Err(SwitchoverError::Conflict(
                "Another appliance is moving to this one. Wait for that move to end.".to_owned(),
            ));
        }
        let timeout = order.timeout.unwrap_or(USUAL_TIMEOUT);
        let deadline = Instant::now() + timeout.to_std();
        let (ticket, (progress, lines)) = (secret::generate(), mpsc::channel(PROGRESS_LINES));
        let departure = Departure {
            here: self.clone(),
            there: Remote::new(&order.to, Some(&order.token))?,
            id: Digest::of(&ticket),
            ticket,
            sent: Reach::default(),
            paused: false,
            progress,
            _only_one: only_one,
        };
        let offer = self.offer(departure.id, order.replace);
        let accepted = timeout_at(deadline, departure.there.offer(&offer)).await;
        departure.pass_on(accepted.map_err(|_| too_slow(timeout))??);
        if self.has_own_broker() && !is_on_loopback(departure.there.url()) {
            let note = "The broker runs on the old machine. Point your MQTT devices at the new one's, or name the old broker in its `mqtt.url`.";
            let _ = departure.progress.try_send(Progress::Note(note.to_owned()));
        }
        self.tasks.spawn("switchover", departure.run(deadline, timeout));
        Ok(lines)
    }

    fn has_own_broker(&self) -> bool {
        let mqtt = self.mqtt.status();
        mqtt.builtin.is_some() || is_on_loopback(&mqtt.broker)
    }

    fn offer(&self, id: Digest, replace: bool) -> Offer {
        let pipeline = &self.pipeline;
        let time_zone = pipeline.status().clock.time_zone;
        Offer {
            id,
            version: VERSION.to_owned(),
            replace,
            client_id: self.mqtt.client_id().to_owned(),
            prefix: self.settings.mqtt.prefix.clone(),
            time_zone_is_stored: pipeline
                .stored_preferences()
                .time_zone
                .is_some_and(|stored| stored.eq_ignore_ascii_case(&time_zone)),
            time_zone,
            file_sensors: self.settings.sensors.len(),
        }
    }
}

fn too_slow(timeout: Millis) -> SwitchoverError {
    SwitchoverError::Unreachable(format!(
        "The move did not get through in {timeout}. Check the network, or give a longer --timeout."
    ))
}

impl Departure {
    async fn run(mut self, deadline: Instant, timeout: Millis) {
        let (reader, stopping) = (self.progress.clone(), self.here.tasks.stopping());
        let cut_short = |why: &str| Err(SwitchoverError::Conflict(why.to_owned()));
        let prepared = tokio::select! {
            prepared = timeout_at(deadline, self.prepare()) => prepared.unwrap_or_else(|_| Err(too_slow(timeout))),
            () = reader.closed() => cut_short("The command was interrupted."),
            () = stopping.cancelled() => cut_short("Sentinel is stopping."),
        };
        // Outside the `select!`, because nothing may interrupt the commit point.
        let retired = match prepared {
            Ok(()) => {
                Retirement::begin(
                    &self.here.settings.data_dir,
                    self.there.url(),
                    self.ticket.clone(),
                )
                .await
            }
            Err(error) => Err(error),
        };
        match retired {
            Ok(retirement) => self.finish(retirement, deadline).await,
            Err(error) => self.call_off(&error).await,
        }
    }

    /// Leaves this appliance paused, and all that it has on the new one's disk.
    async fn prepare(&mut self) -> Result<()> {
        let head = self.here.pipeline.marker().await?.head;
        self.step(format!(
            "Copying {} events to {}, while still running.",
            head.events_stored,
            self.there.url()
        ));
        for _ in 0..ROUNDS_WHILE_RUNNING {
            self.send_part(false).await?;
            if self.here.pipeline.store().head().last_event - self.sent.event < SMALL_REST {
                break;
            }
        }
        self.step("Pausing, and sending the rest.".to_owned());
        tokio::time::timeout(LONGEST_PAUSE, self.send_the_rest()).await.map_err(|_| {
            let most = Millis::from(LONGEST_PAUSE);
            SwitchoverError::Unreachable(format!("The last part did not get through in {most}. Check the network and the new appliance."))
        })?
    }

    async fn send_the_rest(&mut self) -> Result<()> {
        self.paused = true;
        let here = self.here.clone();
        here.pause(&format!(
            "Sentinel is moving to {}. Try again shortly, there or here.",
            self.there.url()
        ))
        .await?;
        here.mqtt.flush().await;
        here.mqtt.hand_over().await;
        // A commit, on which the consumers' latest positions ride.
        here.pipeline.write(Vec::new()).await?;
        self.send_part(true).await?;
        let marker = here.pipeline.marker().await?;
        if Reach::from(marker.head) != self.sent {
            return Err(SwitchoverError::Conflict(
                "Something was recorded during the pause. Try again.".to_owned(),
            ));
        }
        self.step(format!(
            "Both are at event {} and verdict {}, by marker {}.",
            self.sent.event, self.sent.verdict, marker.id
        ));
        Ok(())
    }

    async fn send_part(&mut self, last: bool) -> Result<()> {
        let store = self.here.pipeline.store().clone();
        let snapshot = blocking(move || Ok(store.snapshot()?)).await?;
        let reach = Reach::from(snapshot.head());
        let part = backup::stream(snapshot, self.sent, self.here.pipeline.now());
        let accepted = self.there.send_part(self.id, last, part).await?;
        if accepted.reach != reach {
            let (theirs, ours) = (accepted.reach.event, reach.event);
            return Err(SwitchoverError::Conflict(format!(
                "The copy ends at event {theirs} and not at {ours}. Try again."
            )));
        }
        self.sent = reach;
        self.pass_on(accepted);
        Ok(())
    }

    async fn call_off(self, error: &SwitchoverError) {
        if self.paused {
            self.here.resume().await;
        }
        self.there.call_off(self.id).await;
        let message = format!("{error} The move is called off, and the old appliance carries on.");
        tracing::warn!("{message}");
        let progress = self.progress.clone();
        // Whoever reads this may try again at once.
        drop(self);
        let _ = progress.try_send(Progress::Error(message));
    }

    async fn finish(self, mut retirement: Retirement, deadline: Instant) {
        self.step("The old appliance is retired. Waiting for the new one to take over.".to_owned());
        let patience = (deadline - Instant::now()).clamp(Duration::from_secs(5), RESTART_WITHIN);
        let stopping = self.here.tasks.stopping();
        let last_line = match stopping.run_until_cancelled(retirement.finish(patience)).await {
            Some(Ok(())) => Progress::Done(format!(
                "Sentinel now runs at {}. Point your browser and HTTP devices there.",
                self.there.url()
            )),
            Some(Err(error)) => Progress::Error(format!("{error} {}", retirement.explanation())),
            None => Progress::Error(retirement.explanation()),
        };
        let _ = self.progress.try_send(last_line);
        drop(self.progress);
        self.here.pipeline.request_restart("this appliance is retired");
        // Until then no other move may begin, which on failing would resume what has been retired.
        stopping.cancelled().await;
    }

    fn step(&self, step: String) {
        tracing::info!("{step}");
        let _ = self.progress.try_send(Progress::Step(step));
    }

    fn pass_on(&self, accepted: Acceptance) {
        for note in accepted.notes.into_iter().take(4) {
            let _ = self.progress.try_send(Progress::Note(note));
        }
    }
}
