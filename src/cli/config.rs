//! `sentinel config check`.

use std::process::ExitCode;

use super::failure::Failure;
use super::options::StoppedArgs;
use super::output::{print, print_notes};
use crate::settings::{Flags, Settings, Sources};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check the settings file and the SENTINEL_* variables, changing nothing
    Check {
        /// The settings file, as with --config
        #[arg(conflicts_with = "config")]
        file: Option<std::path::PathBuf>,
        #[command(flatten)]
        local: StoppedArgs,
    },
}

pub fn run(Command::Check { file, local }: Command) -> Result<ExitCode, Failure> {
    let mut flags = local.flags();
    flags.config = file.or(flags.config);
    let settings = load(flags)?;
    let file = settings.file.as_ref().map_or("none".into(), |file| file.to_string_lossy());
    print(format_args!(
        "The settings are valid.\nFile:       {file}\nData:       {}\nListen:     {}\nTime zone:  {}\nTopics:     {}/…\nSensors:    {}",
        settings.data_dir.display(),
        settings.listen,
        settings
            .preferences
            .time_zone
            .as_deref()
            .unwrap_or("as chosen in Settings, else the system's"),
        settings.mqtt.prefix,
        settings.sensors.len(),
    ))
}

/// Reads the settings, and has each part check its own.
pub fn load(flags: Flags) -> Result<Settings, Failure> {
    let sources = Sources::gather(flags)?;
    print_notes(sources.misspelt_variables());
    let settings = Settings::load(&sources)?;
    crate::mqtt::check(&settings.mqtt)?;
    crate::sensors::check_configured(&settings.sensors)?;
    Ok(settings)
}
