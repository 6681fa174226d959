//! Stopping short of a full disk, which sled cannot write to or even open on.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rustix::fs::{FallocateFlags, fallocate, statvfs};

/// Room for the largest commit. A share of the store's size is added, for sled's housekeeping.
const HEADROOM_BYTES: u64 = 24 << 20;
/// Held back in a file, and given up when room is low, in case something else fills the disk.
const BALLAST_BYTES: u64 = 8 << 20;
/// How much more must be free to start again, so that intake does not flutter.
const MARGIN_BYTES: u64 = 4 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Room {
    Enough,
    /// Events must wait until `needed` bytes are free. Small commits still succeed.
    Low {
        free: u64,
        needed: u64,
    },
}

pub struct Reserve {
    data_dir: PathBuf,
    is_low: bool,
}

impl Reserve {
    pub fn new(data_dir: &Path, store_bytes: u64) -> Self {
        let ballast = fs::metadata(data_dir.join("ballast"));
        let has_ballast = ballast.is_ok_and(|ballast| ballast.len() >= BALLAST_BYTES);
        let mut reserve = Self { data_dir: data_dir.into(), is_low: !has_ballast };
        reserve.check(store_bytes);
        reserve
    }

    pub fn check(&mut self, store_bytes: u64) -> Room {
        let Some(free) = free_bytes(&self.data_dir) else { return Room::Enough };
        let to_go_on = headroom(store_bytes);
        let needed = to_go_on + BALLAST_BYTES + MARGIN_BYTES;
        let is_low = free < if self.is_low { needed } else { to_go_on };
        if is_low != self.is_low {
            self.is_low = is_low;
            // Without a ballast there is only less to fall back on.
            let _ = self.set_ballast(!is_low);
        }
        if is_low { Room::Low { free, needed } } else { Room::Enough }
    }

    fn set_ballast(&self, held: bool) -> std::io::Result<()> {
        let path = self.data_dir.join("ballast");
        if held {
            return Ok(fallocate(File::create(path)?, FallocateFlags::empty(), 0, BALLAST_BYTES)?);
        }
        fs::remove_file(path)?;
        // ext4 hands out freed blocks only once their release is on the device.
        File::open(&self.data_dir)?.sync_all()
    }
}

pub fn headroom(store_bytes: u64) -> u64 {
    HEADROOM_BYTES + store_bytes / 8
}

/// `None` where the file system does not say.
pub fn free_bytes(path: &Path) -> Option<u64> {
    let disk = statvfs(path).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

pub fn total_bytes(path: &Path) -> Option<u64> {
    let disk = statvfs(path).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_blocks.saturating_mul(disk.f_frsize))
}
