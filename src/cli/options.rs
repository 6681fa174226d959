//! Flags that several commands share.

use std::path::PathBuf;

use super::failure::Failure;
use crate::settings::{Flags, Sources};

/// Finds an appliance's settings and data on this machine.
#[derive(Debug, Clone, clap::Args)]
pub struct StoppedArgs {
    /// The settings file [default: /etc/sentinel/sentinel.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The data folder [default: /var/lib/sentinel if it is writable, else ~/.local/share/sentinel]
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    data_dir: Option<String>,
}

impl StoppedArgs {
    pub fn flags(&self) -> Flags {
        Flags { config: self.config.clone(), data_dir: self.data_dir.clone(), ..Flags::default() }
    }

    pub fn data_dir(&self) -> Result<PathBuf, Failure> {
        Ok(Sources::gather(self.flags())?.data_dir())
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}
