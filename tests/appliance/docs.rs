//! The samples and links in the manual.

use std::path::{Path, PathBuf};

use crate::support::{run, sentinel};

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = ["docs", "docs/guides"].map(|folder| std::fs::read_dir(root.join(folder)).unwrap());
    let paths = docs
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path())
        .chain(["CONTRIBUTING.md", "README.md"].map(|name| root.join(name)))
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    paths.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

/// The text of every fenced block in this language, with its page.
fn samples(language: &str) -> Vec<(PathBuf, String)> {
    let mut samples = Vec::new();
    for (path, text) in pages() {
        let blocks =
            text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
        samples.extend(
            blocks
                .filter(|(fence, _)| *fence == language)
                .map(|(_, body)| (path.clone(), body.to_owned())),
        );
    }
    assert!(!samples.is_empty(), "no {language} samples");
    samples
}

#[test]
fn every_rule_parses() {
    for (page, rules) in samples("rule") {
        for rule in rules.lines().filter(|line| !line.trim().is_empty()) {
            let output = run(sentinel().args(["parse", rule]), b"");
            assert_eq!(output.status, 0, "{page:?}: {}", output.stderr);
        }
    }
}

#[test]
fn every_settings_sample_is_valid() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (page, toml) in samples("toml") {
        std::fs::write(&file, &toml).unwrap();
        let output = run(sentinel().args(["config", "check"]).arg(file.path()), b"");
        assert_eq!(output.status, 0, "{page:?}: {}\n{toml}", output.stderr);
    }
}

#[test]
fn every_json_sample_is_json() {
    for (page, json) in samples("json") {
        for value in serde_json::Deserializer::from_str(&json).into_iter::<serde_json::Value>() {
            assert!(value.is_ok(), "{page:?}: {value:?}\n{json}");
        }
    }
}

fn anchor(heading: &str) -> String {
    let kept = heading
        .trim_start_matches('#')
        .trim()
        .chars()
        .filter(|c| c.is_alphanumeric() || " -_".contains(*c));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let pages = pages();
    let readme = &pages.last().unwrap().1;
    for (page, text) in &pages {
        let name = page.strip_prefix(env!("CARGO_MANIFEST_DIR")).unwrap().to_str().unwrap();
        assert!(
            name == "README.md" || readme.contains(&format!("({name})")),
            "the README omits {name}"
        );
        let links =
            text.split("](").skip(1).filter_map(|rest| rest.split_once(')')).map(|(link, _)| link);
        for link in links.filter(|link| !link.contains("://")) {
            let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{page:?} links to {link}");
            if !fragment.is_empty() {
                let text = std::fs::read_to_string(target).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                assert!(
                    headings.any(|heading| anchor(heading) == fragment),
                    "{page:?} links to {link}"
                );
            }
        }
    }
}
