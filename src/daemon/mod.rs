//! Runs the appliance: starts its parts, waits for a reason to end, and stops them.

mod addresses;
mod liveness;
pub mod logging;
mod parts;
mod retired;

use std::path::Path;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use self::parts::{Error, Parts};
use crate::backup::BackupError;
use crate::model::TimeZone;
use crate::pipeline::{self, SystemClock, WriterError};
use crate::recovery;
use crate::settings::Settings;
use crate::store::{self, StoreError, StoreWriter};
use crate::{backup, switchover};

/// Whatever hangs, the process is gone within the ten seconds that it promises.
const STOP_WITHIN: Duration = Duration::from_millis(9_500);
const LOOK_FOR_ROOM_EVERY: Duration = Duration::from_secs(2);

/// Why the daemon returned.
pub enum Ending {
    Stopped,
    Restart,
}

/// Runs until a signal, a request to restart, or a fault.
pub async fn run(mut settings: Settings) -> Result<Ending, Error> {
    let mut stop = std::pin::pin!(stop_signal()?);
    let listener = addresses::bind(settings.listen).await?;
    settings.listen = listener.local_addr()?;
    if let Some(retirement) = switchover::retirement(&settings.data_dir)? {
        retired::serve(listener, retirement, stop).await;
        return Ok(Ending::Stopped);
    }
    let disk = tokio::select! {
        disk = open_store(&settings) => disk?,
        () = &mut stop => return Ok(Ending::Stopped),
    };
    serve(settings, listener, disk, stop).await
}

async fn serve(
    settings: Settings,
    listener: TcpListener,
    disk: StoreWriter,
    stop: impl Future<Output = ()>,
) -> Result<Ending, Error> {
    let options = pipeline::Options {
        clock: Box::<SystemClock>::default(),
        preferences: settings.preferences.clone(),
        retention: settings.retention,
        readings_may_wait: settings.readings_may_wait,
    };
    let (pipeline, mut writer) = pipeline::start(disk, options)?;
    let (data_dir, mut damage) = (settings.data_dir.clone(), pipeline.store().damage());
    let parts = Parts::start(settings, listener, pipeline.clone()).await?;
    let (ending, writer) = tokio::select! {
        () = stop => (Ok(Ending::Stopped), Some(writer)),
        reason = pipeline.restart_requested() => (Ok(restart(reason)), Some(writer)),
        () = parts.crashed() => (Err("A task crashed. Everything acknowledged is on disk; start Sentinel again.".into()), Some(writer)),
        outcome = writer.ended() => (writers_ending(outcome, &data_dir), None),
        Some(cause) = async { damage.wait_for(Option::is_some).await.ok()?.clone() } => {
            (restart_to_repair(&data_dir, &cause), Some(writer))
        }
    };
    if !matches!(ending, Ok(Ending::Restart)) {
        liveness::tell_systemd(NotifyState::Stopping);
    }
    tracing::info!("Stopping");
    let stopping = async {
        parts.stop().await;
        match writer {
            Some(writer) => writer.stop().await,
            None => Ok(()),
        }
    };
    let stopped = tokio::time::timeout(STOP_WITHIN, stopping).await;
    match stopped
        .map_err(|_| "The disk did not answer in time. Everything acknowledged is on it.")?
    {
        Err(WriterError::Store(StoreError::Damaged { cause, .. })) => {
            return restart_to_repair(&data_dir, &cause);
        }
        stopped => stopped?,
    }
    tracing::info!("Stopped");
    ending
}

fn restart(reason: impl std::fmt::Display) -> Ending {
    tracing::warn!("Restarting: {reason}");
    Ending::Restart
}

fn restart_to_repair(data_dir: &Path, cause: &str) -> Result<Ending, Error> {
    store::note_damage(data_dir, cause)?;
    Ok(restart(format_args!("the store is damaged ({cause}), and is repaired at the start")))
}

fn writers_ending(outcome: Result<(), WriterError>, data_dir: &Path) -> Result<Ending, Error> {
    match outcome {
        Ok(()) => Ok(Ending::Stopped),
        // Another program took the last of the room. Opening the store again gives up its ballast.
        Err(WriterError::Store(full @ StoreError::Full(_))) => Ok(restart(full)),
        Err(WriterError::Store(StoreError::Damaged { cause, .. })) => {
            restart_to_repair(data_dir, &cause)
        }
        Err(fault) => Err(fault.into()),
    }
}

/// Listens from now on, so that a signal during start-up is not lost.
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Waits for room, when the disk is too full even to open the store.
async fn open_store(settings: &Settings) -> Result<StoreWriter, Error> {
    let mut told = false;
    let disk = loop {
        let own = settings.clone();
        let mut opening = tokio::task::spawn_blocking(move || open_or_repair(&own));
        let opened = loop {
            match tokio::time::timeout(LOOK_FOR_ROOM_EVERY, &mut opening).await {
                Ok(opened) => break opened?,
                Err(_) => liveness::still_starting(),
            }
        };
        match opened {
            Err(BackupError::Store(full @ StoreError::Full(_))) => {
                if !std::mem::replace(&mut told, true) {
                    tracing::error!("{full} Sentinel then starts by itself.");
                }
                liveness::still_starting();
                tokio::time::sleep(LOOK_FOR_ROOM_EVERY).await;
            }
            opened => break opened?,
        }
    };
    Ok(disk)
}

fn open_or_repair(settings: &Settings) -> Result<StoreWriter, BackupError> {
    let data_dir = &settings.data_dir;
    backup::apply_staged(data_dir)?;
    let cause = match store::known_damage(data_dir).or_else(|| recovery::missing_store(data_dir)) {
        Some(cause) => cause,
        None => match store::open(data_dir) {
            Err(StoreError::Damaged { cause, .. }) => cause,
            opened => return Ok(opened?),
        },
    };
    let zone = settings.preferences.zone().unwrap_or(TimeZone::UTC);
    recovery::repair(data_dir, &cause, jiff::Timestamp::now().into(), &zone)?;
    Ok(store::open(data_dir)?)
}
