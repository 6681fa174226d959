//! How much is written a day, going by the time since the start.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::Serialize;
use utoipa::ToSchema;

const SECTOR: u64 = 512;
const SECONDS_A_DAY: f64 = 86_400.0;

#[derive(Debug, Clone, Copy, Default, Serialize, ToSchema)]
pub struct Wear {
    /// Sentinel's own, without what the file system adds.
    pub bytes_written_a_day: Option<u64>,
    /// All that reached the partition with the data folder, from any program.
    pub disk_bytes_written_a_day: Option<u64>,
}

pub struct WearGauge {
    device: PathBuf,
    started: Instant,
    at_start: [Option<u64>; 2],
}

impl WearGauge {
    pub fn start(folder: &Path) -> Self {
        let device = folder.metadata().map_or(0, |folder| folder.dev());
        let device = format!(
            "/sys/dev/block/{}:{}/stat",
            rustix::fs::major(device),
            rustix::fs::minor(device)
        )
        .into();
        let gauge = Self { device, started: Instant::now(), at_start: [None; 2] };
        Self { at_start: gauge.totals(), ..gauge }
    }

    fn totals(&self) -> [Option<u64>; 2] {
        let own = std::fs::read_to_string("/proc/self/io").unwrap_or_default();
        let own = own.lines().find_map(|line| line.strip_prefix("write_bytes: ")?.parse().ok());
        let device = std::fs::read_to_string(&self.device).unwrap_or_default();
        let sectors: Option<u64> =
            device.split_whitespace().nth(6).and_then(|field| field.parse().ok());
        [own, sectors.map(|sectors| sectors * SECTOR)]
    }

    /// The first hour counts as a whole one, or the writes of a start would pass for a habit.
    pub fn read(&self) -> Wear {
        let (days, now) =
            (self.started.elapsed().as_secs_f64().max(3_600.0) / SECONDS_A_DAY, self.totals());
        let rate = |place: usize| {
            Some((now[place]?.saturating_sub(self.at_start[place]?) as f64 / days) as u64)
        };
        Wear { bytes_written_a_day: rate(0), disk_bytes_written_a_day: rate(1) }
    }
}
