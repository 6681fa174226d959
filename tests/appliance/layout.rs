//! The rules of `docs/architecture.md` about what may use what.

use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => [path.with_extension("rs")].into_iter().filter(|file| file.exists()).collect(),
    }
}

/// The modules in the order of the page's table.
fn modules() -> Vec<&'static str> {
    let page = include_str!("../../docs/architecture.md");
    let table = page.split("## ").find(|section| section.starts_with("Modules")).unwrap();
    let first_cells = table.lines().filter_map(|row| row.split('|').nth(1));
    first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect()
}

/// The first name of each path that starts with `crate::`, also within braces.
fn used_modules(code: &str) -> Vec<&str> {
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split(['}', '{']).next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| path.trim().split(|c: char| !c.is_alphanumeric()).next()).collect()
}

#[test]
fn imports_run_one_way_and_fixed_crates_stay_in_their_modules() {
    let (src, modules) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), modules());
    assert_eq!(modules.len() + ["lib", "main"].len(), std::fs::read_dir(&src).unwrap().count());
    for (level, module) in modules.iter().enumerate() {
        for file in sources(&src.join(module)) {
            let code = std::fs::read_to_string(&file).unwrap();
            for used in used_modules(&code) {
                assert!(
                    !modules[level + 1..].contains(&used),
                    "{file:?} uses {used}, which is below it"
                );
            }
            for (name, home) in [("sled::", "store"), ("rumqttc::", "mqtt"), ("rppal::", "gpio")] {
                assert!(*module == home || !code.contains(name), "{file:?} names {name}");
            }
        }
    }
}
