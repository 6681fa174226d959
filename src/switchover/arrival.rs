//! The new appliance's side of a move.

use std::io::{ErrorKind, Read};
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use super::error::{Result, SwitchoverError, blocking};
use super::messages::{Acceptance, Offer, Takeover, VERSION};
use super::state::{Copy, Stage, Switchover};
use crate::access::secret::Digest;
use crate::access::write_private;
use crate::backup::{Reach, Restore};
use crate::model::{Event, EventQuery, History, Order, Position};
use crate::mqtt;
use crate::store::{self, Store};

/// Names the move whose store is parked, or has taken over. It is written after that store is
/// parked and removed before it is discarded, so that it never vouches for another.
const PREPARED_FILE: &str = "incoming-move";
/// A copy whose next part has not come in this time is thrown away.
const NEXT_PART_WITHIN: Duration = Duration::from_secs(120);
const WAITING: &str = "This appliance is about to take over from another, and waits for its word. If that move was called off, restart this one.";

impl Switchover {
    /// Checks that this appliance can stand in for the other, and drops any earlier move.
    /// `has_devices` says whether sensors or channels have been set up here.
    pub async fn consider(self, offer: Offer, has_devices: bool) -> Result<Acceptance> {
        self.check_fit(&offer).map_err(SwitchoverError::Conflict)?;
        if !offer.replace {
            self.check_unused(has_devices).await?;
        }
        let mut stage = self.arrival.lock().await;
        self.discard_move(&mut stage).await?;
        let folder = self.settings.data_dir.clone();
        let restore = blocking(move || Ok(Restore::begin(&folder)?)).await?;
        self.await_part(
            &mut stage,
            Copy { id: offer.id, replace: offer.replace, restore, parts: 0 },
        );
        tracing::info!("Another appliance is moving here");
        Ok(Acceptance { reach: Reach::default(), notes: self.differences(&offer) })
    }

    pub async fn take_part(
        self,
        id: Digest,
        last: bool,
        part: impl Read + Send + 'static,
    ) -> Result<Acceptance> {
        let mut stage = self.arrival.lock().await;
        let Copy { replace, restore, parts, .. } = match std::mem::take(&mut *stage) {
            Stage::Copying(copy) if copy.id == id => *copy,
            other => {
                *stage = other;
                return Err(SwitchoverError::Conflict(
                    "It no longer expects this move. Start the move again.".to_owned(),
                ));
            }
        };
        let restore = blocking(move || Ok(restore.take_in(part)?)).await?;
        let reach = restore.summary().reach;
        if !last {
            self.await_part(&mut stage, Copy { id, replace, restore, parts: parts + 1 });
            return Ok(Acceptance { reach, notes: Vec::new() });
        }
        *stage = Stage::Prepared(id);
        if let Err(error) = self.prepare_takeover(id, replace, restore).await {
            self.discard_move(&mut stage).await?;
            return Err(error);
        }
        Ok(Acceptance { reach, notes: self.set_aside().into_iter().collect() })
    }

    pub async fn call_off(self, id: Digest) -> Result<()> {
        let mut stage = self.arrival.lock().await;
        let concerned = match &*stage {
            Stage::Copying(copy) => copy.id == id,
            Stage::Prepared(prepared) => *prepared == id,
            Stage::Idle | Stage::Restarting => false,
        };
        if concerned {
            tracing::info!("The move here was called off");
            self.discard_move(&mut stage).await?;
        }
        Ok(())
    }

    /// Restarts on the parked store, if the ticket is its own. Safe to repeat.
    pub async fn take_over(self, ticket: &str) -> Result<Takeover> {
        let folder = self.settings.data_dir.clone();
        let is_prepared = || prepared_move(&folder) == Some(Digest::of(ticket));
        let unknown = || {
            SwitchoverError::Conflict(
                "It holds no copy for this ticket. Check the address and the ticket.".to_owned(),
            )
        };
        // Anyone may ask, so a wrong ticket must not queue for the lock.
        if !is_prepared() {
            return Err(unknown());
        }
        let mut stage = self.arrival.lock().await;
        if !is_prepared() {
            return Err(unknown());
        }
        if !matches!(*stage, Stage::Restarting) {
            if !blocking(move || Ok(store::stage_incoming(&folder)?)).await? {
                return Ok(Takeover { active: true });
            }
            *stage = Stage::Restarting;
            // It is paused already, unless it has restarted since it prepared.
            let _ = self.pause(WAITING).await;
            if let Some(note) = self.set_aside() {
                tracing::warn!("{note}");
            }
            self.mqtt.abandon().await;
            self.pipeline.request_restart("taking over from another appliance");
        }
        Ok(Takeover { active: false })
    }

    pub(super) fn is_arriving(&self) -> bool {
        !self.arrival.try_lock().is_ok_and(|stage| matches!(*stage, Stage::Idle))
    }

    async fn prepare_takeover(&self, id: Digest, replace: bool, restore: Restore) -> Result<()> {
        self.pause(WAITING).await?;
        if !replace {
            // It may have been put to use during the copy.
            self.check_unused(false).await?;
        }
        let folder = self.settings.data_dir.clone();
        blocking(move || {
            restore.set_aside()?;
            write_private(&folder, PREPARED_FILE, String::from(id).as_bytes())
                .map_err(|error| unusable(&folder, error))
        })
        .await
    }

    async fn discard_move(&self, stage: &mut Stage) -> Result<()> {
        if matches!(stage, Stage::Restarting) {
            return Err(SwitchoverError::Conflict(
                "It is taking over from another appliance. Choose another.".to_owned(),
            ));
        }
        let (earlier, folder) = (std::mem::take(stage), self.settings.data_dir.clone());
        if matches!(earlier, Stage::Prepared(_)) {
            self.resume().await;
        }
        blocking(move || {
            drop(earlier);
            match std::fs::remove_file(folder.join(PREPARED_FILE)) {
                Err(error) if error.kind() != ErrorKind::NotFound => Err(unusable(&folder, error)),
                _ => Ok(store::discard_incoming(&folder)?),
            }
        })
        .await
    }

    fn await_part(&self, stage: &mut Stage, copy: Copy) {
        let (waiting, arrival) = ((copy.id, copy.parts), self.arrival.clone());
        *stage = Stage::Copying(Box::new(copy));
        self.tasks.spawn_until_stopped("switchover's next part", async move {
            tokio::time::sleep(NEXT_PART_WITHIN).await;
            let mut stage = arrival.lock().await;
            if matches!(&*stage, Stage::Copying(copy) if (copy.id, copy.parts) == waiting) {
                tracing::warn!("The move here was given up, because the old appliance fell silent");
                let abandoned = std::mem::take(&mut *stage);
                tokio::task::spawn_blocking(move || drop(abandoned));
            }
        });
    }

    fn check_fit(&self, offer: &Offer) -> Result<(), String> {
        let mqtt = &self.settings.mqtt;
        if self.settings.demo {
            Err("It is a demo, which keeps nothing. Start it without --demo.".to_owned())
        } else if release(&offer.version) > release(VERSION) {
            // It would drop the stored fields that it does not know.
            Err(format!(
                "It runs Sentinel {VERSION} and the old one runs {}. Upgrade it first.",
                offer.version
            ))
        } else if self.mqtt.client_id() == offer.client_id {
            Err(format!(
                "It is the same appliance, or has the same MQTT client id, \"{}\", and so could take the old one's messages. Start it with an empty data folder and no `mqtt.client_id`: the id moves with the data.",
                offer.client_id
            ))
        } else if mqtt.client_id.is_some() {
            Err("Its `mqtt.client_id` would keep it from the old one's broker session. Remove that setting and restart it: the id moves with the data.".to_owned())
        } else if mqtt.prefix != offer.prefix {
            Err(format!(
                "Its `mqtt.prefix` is \"{}\" and the old one's is \"{}\". Make them the same.",
                mqtt.prefix, offer.prefix
            ))
        } else if self.departing.try_lock().is_err() {
            Err("It is itself moving. Wait for that move to end.".to_owned())
        } else {
            Ok(())
        }
    }

    async fn check_unused(&self, has_devices: bool) -> Result<()> {
        let store = self.pipeline.store().clone();
        let own = if !self.pipeline.definitions().borrow().is_empty() {
            "contracts"
        } else if has_devices {
            "sensors or channels"
        } else if blocking(move || has_own_events(&store)).await? {
            "events"
        } else {
            return Ok(());
        };
        Err(SwitchoverError::Conflict(format!(
            "It has {own} of its own, which the move would replace. Export what you want to keep, and add --replace."
        )))
    }

    /// The settings that stay behind with the old machine, where this one's differ.
    fn differences(&self, offer: &Offer) -> Vec<String> {
        let mut notes = Vec::new();
        let mut here = self.pipeline.fixed_preferences().clone();
        if offer.time_zone_is_stored {
            here.time_zone.get_or_insert_with(|| offer.time_zone.clone());
        }
        if let Some(zone) = here
            .zone()
            .ok()
            .as_ref()
            .and_then(|zone| zone.iana_name())
            .filter(|zone| *zone != offer.time_zone)
        {
            notes.push(format!("The new appliance's time zone will be {zone}, and the old one's is {}. Change it in Settings.", offer.time_zone));
        }
        if offer.file_sensors > self.settings.sensors.len() {
            notes.push(
                "The sensors in the old settings file do not move. Copy them to the new one's."
                    .to_owned(),
            );
        }
        notes
    }

    fn set_aside(&self) -> Option<String> {
        let events = self.pipeline.store().head().events_stored;
        let contracts = self.pipeline.definitions().borrow().len();
        (events > 0 || contracts > 0).then(|| {
            format!(
                "What the new appliance held ({events} events, {contracts} contracts) is set aside in its store.replaced. Events that it heard on a shared broker are also in the moved history."
            )
        })
    }
}

/// What it heard on the broker does not count, because on a shared one the old appliance heard it too.
fn has_own_events(store: &Store) -> Result<bool> {
    let everything = EventQuery {
        any_of: None,
        range: Position::FIRST..Position::LAST,
        order: Order::NewestFirst,
    };
    let mut found = false;
    store.scan_events(&everything, &mut |event| {
        found = event.source != mqtt::SOURCE && event.source != Event::OWN_SOURCE;
        if found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    Ok(found)
}

/// The leading numbers of a version, which compare as releases do.
fn release(version: &str) -> Vec<u64> {
    version.split(['.', '-', '+']).map_while(|number| number.parse().ok()).collect()
}

fn prepared_move(data_dir: &Path) -> Option<Digest> {
    std::fs::read_to_string(data_dir.join(PREPARED_FILE)).ok()?.try_into().ok()
}

fn unusable(data_dir: &Path, error: std::io::Error) -> SwitchoverError {
    SwitchoverError::File(data_dir.join(PREPARED_FILE).display().to_string(), error)
}
