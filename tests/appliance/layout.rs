//! The rules of `docs/architecture.md` about what may use what.

use std::collections::{BTreeMap, BTreeSet};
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

/// Each path that `text` begins with, with braces multiplied out, and the text after them.
fn paths_at(text: &str) -> (Vec<Vec<&str>>, &str) {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut paths = Vec::new();
        loop {
            let (found, after) = paths_at(rest);
            paths.extend(found);
            let end = after.find([',', '}']).unwrap();
            rest = &after[end + 1..];
            if after[end..].starts_with('}') {
                return (paths, rest);
            }
        }
    }
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
    let (name, rest) = text.split_at(end);
    let (tails, rest) = rest.strip_prefix("::").map_or((vec![vec![]], rest), paths_at);
    (tails.into_iter().map(|tail| [vec![name], tail].concat()).collect(), rest)
}

fn code_without_tests(file: &Path) -> String {
    let code = std::fs::read_to_string(file).unwrap_or_default();
    let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    code.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

/// The file or folder within `folder` that `name` stands for, also where `mod.rs` passes it on.
fn member_named(folder: &Path, name: &str) -> Option<PathBuf> {
    let member = |name: &str| {
        let path = folder.join(name);
        (!name.is_empty() && !sources(&path).is_empty()).then_some(path)
    };
    member(name).or_else(|| {
        let code = code_without_tests(&folder.join("mod.rs"));
        let paths = code.split("use ").skip(1).flat_map(|rest| paths_at(rest).0);
        let mut passed_on = paths.filter(|path| path.last() == Some(&name));
        passed_on.find_map(|path| member(path[usize::from(path[0] == "self")]))
    })
}

/// For each file or folder, those beside it that it uses.
fn uses_among_siblings(src: &Path) -> BTreeMap<PathBuf, BTreeSet<PathBuf>> {
    let mut uses = BTreeMap::<_, BTreeSet<_>>::new();
    for file in sources(src) {
        let mut module = file.with_extension("");
        if module.ends_with("mod") {
            module.pop();
        }
        if module.strip_prefix(src).unwrap().iter().any(|part| part == "tests" || part == "testing")
        {
            continue;
        }
        let code = code_without_tests(&file);
        let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
        let starts = starts.map(|(at, _)| at).filter(|at| !code[..*at].ends_with(':'));
        for path in starts.flat_map(|at| paths_at(&code[at..]).0) {
            let mut folder = module.clone();
            for name in path {
                match name {
                    "crate" => folder = src.to_owned(),
                    "super" => drop(folder.pop()),
                    _ => match member_named(&folder, name) {
                        Some(member) if module.starts_with(&member) => folder = member,
                        Some(member) if folder != module => {
                            let user = module.ancestors().find(|one| one.parent() == Some(&folder));
                            uses.entry(user.unwrap().to_owned()).or_default().insert(member);
                            break;
                        }
                        _ => break,
                    },
                }
            }
        }
    }
    uses
}

/// The members of circles: what is left when all that use nothing, or that nothing uses, are gone.
fn in_circles(src: &Path) -> Vec<PathBuf> {
    let mut uses = uses_among_siblings(src);
    loop {
        let before = uses.clone();
        uses.retain(|user, used| {
            used.iter().any(|one| before.contains_key(one))
                && before.values().any(|used| used.contains(user))
        });
        if uses.len() == before.len() {
            return uses.into_keys().map(|one| one.strip_prefix(src).unwrap().to_owned()).collect();
        }
    }
}

#[test]
fn a_circle_is_found_through_braces_folders_and_names_that_are_passed_on() {
    let src = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(src.path().join("part/b")).unwrap();
    for (file, code) in [
        ("mod.rs", "pub use self::a::{One, Two};"),
        ("a.rs", "use super::{leaf::{self, Leaf}, b};"),
        ("b/inner.rs", "fn two() -> crate::part::Two {}"),
        ("leaf.rs", "#[cfg(test)]\nmod tests { use super::a; }"),
    ] {
        std::fs::write(src.path().join("part").join(file), code).unwrap();
    }
    assert_eq!(in_circles(src.path()), ["part/a", "part/b"].map(PathBuf::from));
}
