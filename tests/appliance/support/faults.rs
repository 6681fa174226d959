//! Makes one of the appliance's writes, syncs or renames fail, through `tests/faults/preload.rs`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use super::{Appliance, run};

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let (building, library) = (tempfile::tempdir_in(folder).unwrap(), folder.join("faults.so"));
    let mut rustc = Command::new(Path::new(env!("CARGO")).with_file_name("rustc"));
    rustc.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/faults/preload.rs"));
    rustc.args(["--edition=2024", "--crate-type=cdylib", "--out-dir"]).arg(building.path());
    let built = run(&mut rustc, b"");
    assert_eq!(built.status, 0, "{built:?}");
    std::fs::rename(building.path().join("libpreload.so"), &library).unwrap();
    library
});

pub struct Faults {
    plan: PathBuf,
}

impl Faults {
    /// From the appliance's next start, for the paths that start with `path`.
    pub fn on(appliance: &mut Appliance, path: &Path) -> Self {
        let plan = appliance.folder().join("fault");
        let variables = [("LD_PRELOAD", &**LIBRARY), ("FAULT_PATHS", path), ("FAULT_PLAN", &plan)];
        let variables = variables.map(|(name, path)| (name.to_owned(), path.display().to_string()));
        appliance.setup.env.extend(variables);
        Self { plan }
    }

    /// Lets some calls pass, and meets the next with `kill`, `full` or `error`.
    pub fn plan(&self, fault: &str, to_pass: u64) {
        std::fs::write(&self.plan, format!("{fault} {to_pass}")).unwrap();
    }

    pub fn has_struck(&self) -> bool {
        !self.plan.exists()
    }
}
