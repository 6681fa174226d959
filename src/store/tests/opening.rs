//! Stores that are locked, newer, damaged or half made.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::PathBuf;

use tempfile::TempDir;

use super::*;
use crate::store::prune::Pruned;

fn closed_store() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = open(folder.path()).unwrap();
    commit_events(&mut writer, ticks(1..=600));
    writer = reopen(writer, folder.path());
    for id in 601..=605 {
        commit_events(&mut writer, ticks(id..=id));
    }
    commit_record(&mut writer, RecordWrite::put(NOTES, "last", &"NEEDLE"));
    folder
}

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let contents = |path: PathBuf| match fs::read(&path) {
        Ok(bytes) => BTreeMap::from([(path, bytes)]),
        Err(_) => files(&path),
    };
    paths.flat_map(contents).collect()
}

/// Harms a store, and returns why it is then refused, having seen that it was left as it was.
fn refusal(harm: impl FnOnce(&Path)) -> String {
    let folder = closed_store();
    let store = folder.path().join("store");
    harm(&store);
    let before = files(&store);
    let error = open(folder.path()).err().expect("the store should be refused").to_string();
    assert!(files(&store) == before, "the store was changed: {error}");
    assert!(!error.contains('\n') && error.contains(store.to_str().unwrap()), "{error}");
    error
}

fn database(store: &Path) -> fs::File {
    fs::File::options().write(true).open(store.join("sled/db")).unwrap()
}

fn last_commit_at(store: &Path) -> u64 {
    memchr::memmem::rfind(&fs::read(store.join("sled/db")).unwrap(), b"NEEDLE").unwrap() as u64
}

#[test]
fn a_newer_store_is_refused() {
    let stamp =
        |store: &Path| fs::write(store.join("format"), "Sentinel store, format 3\n").unwrap();
    assert!(refusal(stamp).contains("format 3, from a newer Sentinel"));
}

#[test]
fn a_damaged_store_is_refused_and_left_as_it_is() {
    let harms: [fn(&Path); 8] = [
        |store| fs::remove_file(store.join("format")).unwrap(),
        |store| fs::remove_file(store.join("sled/db")).unwrap(),
        |store| database(store).set_len(0).unwrap(),
        |store| database(store).set_len(last_commit_at(store)).unwrap(),
        |store| {
            database(store).write_all_at(b"x", last_commit_at(store)).unwrap();
            // The kernel's clock may not have ticked since the commit.
            database(store).set_modified(std::time::UNIX_EPOCH).unwrap();
        },
        |store| database(store).write_all_at(&[0x5a; 600_000], 0).unwrap(),
        |store| {
            fs::remove_file(store.join("witness")).unwrap();
            fs::write(store.join("sled/db"), "garbage").unwrap();
        },
        |store| {
            let is_snapshot = |path: &PathBuf| path.to_str().unwrap().contains("/snap.");
            fs::write(files(store).into_keys().find(is_snapshot).unwrap(), [7; 99]).unwrap();
        },
    ];
    for harm in harms {
        let error = refusal(harm);
        assert!(error.contains("is damaged") && error.contains("sentinel restore"), "{error}");
    }
}

#[test]
fn what_a_kill_or_a_power_cut_leaves_behind_is_not_damage() {
    let folder = closed_store();
    let store = folder.path().join("store");
    fs::write(store.join("sled/snap.00000000FFFFFFFF.generating"), "half").unwrap();
    fs::write(store.join("witness"), "99999999999999999999 torn").unwrap();
    fs::create_dir_all(store.join("trial/sled")).unwrap();
    assert_eq!(open(folder.path()).unwrap().store().head().events_stored, 605);
    assert!(!store.join("trial").exists());
}

#[test]
fn a_store_that_was_never_finished_is_made_again() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir_all(folder.path().join("store/sled")).unwrap();
    for (name, contents) in [("unfinished", ""), ("format", "Senti"), ("sled/conf", "segment_si")] {
        fs::write(folder.path().join("store").join(name), contents).unwrap();
    }
    let mut writer = open(folder.path()).unwrap();
    commit_events(&mut writer, ticks(1..=1));
    assert_eq!(reopen(writer, folder.path()).store().head().events_stored, 1);
}

#[test]
fn a_new_folder_is_private_and_has_one_user_at_a_time() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("new/data");
    let _writer = open(&folder).unwrap();
    assert_eq!(fs::metadata(&folder).unwrap().permissions().mode() & 0o777, 0o700);
    assert_eq!(open(&folder).err(), Some(StoreError::Locked(folder)));
}

#[test]
fn a_folder_that_cannot_be_made_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for folder in [file.path().to_owned(), file.path().join("data")] {
        let error = open(&folder).err().unwrap();
        assert!(
            matches!(&error, StoreError::Unwritable { path, .. } if *path == folder),
            "{error}"
        );
    }
}

#[test]
fn reading_and_having_nothing_to_do_write_nothing() {
    let folder = closed_store();
    let mut writer = open(folder.path()).unwrap();
    let before = files(&folder.path().join("store"));
    writer.commit(&Commit::default()).unwrap();
    let retention =
        Retention { before: Some(Time(0)), max_bytes: Some(1 << 30), ..Retention::default() };
    assert_eq!(writer.prune(&retention).unwrap(), Pruned::default());
    assert_eq!(writer.room(), Room::Enough);
    assert_eq!(scan(writer.store(), &everything(Order::NewestFirst)).len(), 605);
    assert!(files(&folder.path().join("store")) == before);
}
