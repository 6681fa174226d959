//! The temperature, the free space and the supply, as the kernel reports them.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;
use utoipa::ToSchema;

use crate::store;

const THERMAL_ZONE: &str = "/sys/class/thermal/thermal_zone0/temp";
const MODEL: &str = "/proc/device-tree/model";
const MONITORS: &str = "/sys/class/hwmon";

/// Each is absent where the hardware or the kernel cannot tell.
#[derive(Debug, Serialize, ToSchema)]
pub struct Readings {
    pub celsius: Option<f64>,
    /// On the data folder's disk.
    pub free_bytes: Option<u64>,
    /// Whether the supply has been too weak in the last two seconds.
    pub under_voltage: Option<bool>,
}

impl Readings {
    pub(super) fn take(data_dir: &Path) -> Self {
        Self {
            celsius: number(Path::new(THERMAL_ZONE)).map(|thousandths| thousandths / 1e3),
            free_bytes: store::free_bytes(data_dir),
            under_voltage: VoltageAlarm::find().and_then(|alarm| alarm.is_raised()),
        }
    }
}

/// The file in which the Pi's firmware reports under-voltage.
pub(super) struct VoltageAlarm(PathBuf);

impl VoltageAlarm {
    pub fn find() -> Option<Self> {
        // A Zero has no circuit for it, so its firmware always says that all is well.
        if fs::read_to_string(MODEL).is_ok_and(|model| model.contains("Zero")) {
            return None;
        }
        let mut monitors = fs::read_dir(MONITORS).ok()?.flatten().map(|entry| entry.path());
        let name = |monitor: &Path| fs::read_to_string(monitor.join("name")).unwrap_or_default();
        let monitor = monitors.find(|monitor| name(monitor).trim() == "rpi_volt")?;
        Some(Self(monitor.join("in0_lcrit_alarm")))
    }

    pub fn is_raised(&self) -> Option<bool> {
        number(&self.0).map(|alarm| alarm != 0.0)
    }
}

fn number(file: &Path) -> Option<f64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}
