//! `sentinel serve`.

use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use super::config;
use super::failure::Failure;
use super::options::StoppedArgs;
use crate::daemon::{self, Ending};
use crate::settings::{Flags, Settings};
use crate::{demo, store};

#[derive(Debug, clap::Args)]
pub struct ServeArgs {
    #[command(flatten)]
    local: StoppedArgs,
    /// Where the web UI and the API listen [default: 0.0.0.0:5000]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The broker, as mqtt://host:1883 or mqtts://host:8883 [default: the one on 127.0.0.1:1883, else a built-in one]
    #[arg(long, value_name = "URL")]
    mqtt_url: Option<String>,
    /// The time zone, such as Europe/Berlin [default: the one chosen in Settings, else the system's]
    #[arg(long, value_name = "IANA")]
    time_zone: Option<String>,
    /// Look around a made-up month, in a temporary store
    #[arg(long)]
    demo: bool,
}

pub fn run(args: ServeArgs) -> Result<ExitCode, Failure> {
    let flags = Flags {
        listen: args.listen,
        mqtt_url: args.mqtt_url,
        time_zone: args.time_zone,
        ..args.local.flags()
    };
    let mut settings = config::load(flags)?;
    let demo_folder = if args.demo { Some(make_demo(&mut settings)?) } else { None };
    // Asked now, because an upgrade replaces the file.
    let program = std::env::current_exe().map_err(Failure::failed)?;
    daemon::logging::start(settings.log_level);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .max_blocking_threads(16)
        .enable_all()
        .build();
    let runtime = runtime.map_err(Failure::failed)?;
    let ending = runtime.block_on(daemon::run(settings));
    // A long read of the store must not hold up the exit.
    runtime.shutdown_timeout(std::time::Duration::from_millis(200));
    drop(demo_folder);
    match ending.map_err(Failure::failed)? {
        Ending::Stopped => Ok(ExitCode::SUCCESS),
        Ending::Restart => {
            let error = Command::new(program).args(std::env::args_os().skip(1)).exec();
            Err(Failure::Failed(format!("Cannot restart: {error}. Start Sentinel again.")))
        }
    }
}

/// Fills a temporary store, and keeps the demo away from a real appliance's data, topics, sensors and monitor.
fn make_demo(settings: &mut Settings) -> Result<tempfile::TempDir, Failure> {
    let folder = tempfile::Builder::new().prefix("sentinel-demo-").tempdir().map_err(|error| {
        Failure::Failed(format!(
            "Cannot make a temporary folder: {error}. Set TMPDIR to a writable one."
        ))
    })?;
    let (now, zone) = (jiff::Timestamp::now().into(), settings.preferences.zone()?);
    store::open(folder.path())
        .and_then(|mut disk| demo::fill(&mut disk, now, &zone))
        .map_err(Failure::failed)?;
    settings.demo = true;
    settings.data_dir = folder.path().to_owned();
    settings.mqtt.prefix += "-demo";
    settings.mqtt.client_id = None;
    settings.sensors.clear();
    settings.preferences.heartbeat_url = None;
    settings.preferences.home_assistant_discovery = Some(false);
    Ok(folder)
}
