//! A file system that no other process sees, and that cannot outlive the test.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

/// It is mounted in the namespace of a child, which ends when its input is closed.
pub struct Mount {
    holder: Child,
    point: TempDir,
}

impl Mount {
    /// Needs root, or a kernel that gives users namespaces.
    pub fn memory(megabytes: u32) -> Self {
        let as_root: &[&str] =
            if rustix::process::geteuid().is_root() { &[] } else { &["--map-root-user"] };
        Self::new(as_root, &["-t", "tmpfs", "-o", &format!("size={megabytes}m"), "tmpfs"])
    }

    /// Needs root. The journal's own timer is put off, so that only a sync makes a write last.
    pub fn image(image: &Path) -> Self {
        Self::new(&[], &["-t", "ext4", "-o", "loop,commit=600", image.to_str().unwrap()])
    }

    fn new(unshare: &[&str], mount: &[&str]) -> Self {
        let point = tempfile::tempdir().unwrap();
        let mut command = Command::new("unshare");
        command.arg("--mount").args(unshare);
        command.args(["sh", "-c", r#"mount "$@" && echo mounted && read -r _"#, "sh"]);
        command.args(mount).arg(point.path()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut mount = Self { holder: command.spawn().unwrap(), point };
        let answer = BufReader::new(mount.holder.stdout.take().unwrap()).lines().next();
        assert!(answer.is_some(), "{command:?} could not mount; run this through tests/power-cuts");
        mount
    }

    pub fn path(&self) -> PathBuf {
        format!("/proc/{}/root{}", self.holder.id(), self.point.path().display()).into()
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        let _ = self.holder.wait();
    }
}
