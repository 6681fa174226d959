use std::io::{Read, Write};
use std::path::Path;

use flate2::{Compression, read::GzDecoder, write::GzEncoder};

use super::write::write;
use super::*;
use crate::model::{Event, Time, Verdict};
use crate::store::tests::{NOTES, commit_events, commit_record, event, ticks, verdict};
use crate::store::{self, Commit, Head, RawRecord, RecordWrite, Retention, Store, StoreWriter};

fn filled(folder: &Path, count: u64) -> StoreWriter {
    let (mut writer, mut random) = (store::open(folder).unwrap(), fastrand::Rng::with_seed(3));
    let mut events: Vec<_> = (1..count).map(|id| event(id, id as i64, &mut random)).collect();
    for event in events.iter_mut().step_by(3) {
        event.value = Some(random.f64() * 1e-7);
    }
    let verdicts: Vec<_> = (1..count / 4).map(|id| verdict(id, id as i64, &mut random)).collect();
    let violation = Verdict { kept: false, device: Some("door".into()), ..verdicts[0].clone() };
    let violation = violation.violation_event().unwrap();
    events.push(Event { id: count, ..violation });
    let records =
        vec![RecordWrite::put(NOTES, "a\nb", &"one\ntwo"), RecordWrite::put(NOTES, "gone", &1)];
    writer.commit(&Commit { events, verdicts, records }).unwrap();
    writer
}

fn backup_of(store: &Store, after: Reach) -> Vec<u8> {
    let mut file = Vec::new();
    write(store.snapshot().unwrap(), after, Time(5), &mut file).unwrap();
    file
}

fn contents(store: &Store) -> (Head, Vec<Event>, Vec<Verdict>, Vec<RawRecord>) {
    let events = store.events_after(0, None, usize::MAX).unwrap();
    let verdicts = store.verdicts_after(0, usize::MAX).unwrap();
    (store.head(), events, verdicts, store.snapshot().unwrap().records)
}

fn restored(folder: &Path, parts: &[&[u8]]) -> StoreWriter {
    let restore = Restore::begin(folder).unwrap();
    parts.iter().fold(restore, |restore, part| restore.take_in(*part).unwrap()).finish().unwrap();
    assert!(apply_staged(folder).unwrap());
    store::open(folder).unwrap()
}

/// The file with its text changed, and a checksum that is right again.
fn edited(file: &[u8], edit: impl FnOnce(String) -> String) -> Vec<u8> {
    let mut text = String::new();
    GzDecoder::new(file).read_to_string(&mut text).unwrap();
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(edit(text).as_bytes()).unwrap();
    packer.finish().unwrap()
}

#[test]
fn a_restore_gives_back_exactly_what_was_stored() {
    let [from, to] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let source = filled(from.path(), 5_000);
    let file = backup_of(source.store(), Reach::default());
    let summary = check(&file[..]).unwrap();
    assert_eq!((summary.events, summary.verdicts, summary.records), (5_000, 1_249, 2));

    let copy = restored(to.path(), &[&file]);
    assert!(contents(copy.store()) == contents(source.store()));
    assert_eq!(copy.store().event_types(), source.store().event_types());
    let key = contents(source.store()).1.into_iter().find_map(|event| event.key).unwrap();
    assert!(copy.knows_key(&key));
}

#[test]
fn a_backup_holds_nothing_from_after_its_snapshot_and_a_later_part_adds_it() {
    let [from, to] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let mut source = filled(from.path(), 700);
    let snapshot = source.store().snapshot().unwrap();
    commit_events(&mut source, ticks(701..=2_000));
    commit_record(&mut source, RecordWrite::delete(NOTES, "gone"));
    let mut first = Vec::new();
    write(snapshot, Reach::default(), Time(5), &mut first).unwrap();
    let summary = check(&first[..]).unwrap();
    assert_eq!((summary.events, summary.reach.event, summary.records), (700, 700, 2));

    let rest = backup_of(source.store(), summary.reach);
    assert!(matches!(check(&rest[..]), Err(BackupError::OutOfTurn)));
    let alone = Restore::begin(to.path()).unwrap().take_in(&rest[..]);
    assert!(matches!(alone, Err(BackupError::OutOfTurn)));
    assert!(contents(restored(to.path(), &[&first, &rest]).store()) == contents(source.store()));
}

#[test]
fn ids_go_on_from_where_they_were_although_all_was_pruned() {
    let [from, to] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let mut source = filled(from.path(), 40);
    let retention = Retention { before: Some(Time::MAX), ..Retention::default() };
    while source.prune(&retention).unwrap().more {}
    let head = restored(to.path(), &[&backup_of(source.store(), Reach::default())]).store().head();
    assert_eq!((head.events_stored, head.last_event, head.last_verdict), (0, 40, 9));
}

#[test]
fn every_cut_and_every_changed_byte_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let file = backup_of(filled(folder.path(), 8).store(), Reach::default());
    for length in 1..file.len() {
        assert!(matches!(check(&file[..length]), Err(BackupError::Truncated)), "cut at {length}");
    }
    // The rest of gzip's ten-byte header, and the padding of its last block, hold no data.
    for index in (0..3).chain(10..file.len()) {
        let mut changed = file.clone();
        changed[index] ^= 0xff;
        assert!(check(&changed[..]).is_err(), "changed at {index}");
    }
    assert!(matches!(check(&[&file[..], b"x"].concat()[..]), Err(BackupError::Damaged(_))));
}

#[test]
fn a_well_packed_file_with_wrong_contents_is_refused_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let file = backup_of(filled(folder.path(), 8).store(), Reach::default());
    for (old, new, cause) in [
        (r#""sentinel_backup":2"#, r#""sentinel_backup":3"#, "format 3, from a newer Sentinel"),
        ("sentinel_backup", "other", "not a Sentinel backup"),
        (r#""reach":{"event":8"#, r#""reach":{"event":18446744073709551615"#, "line 1"),
        (r#"{"event":{"id":2,"#, r#"{"event":{"id":1,"#, "line 5 is out of order"),
        (r#""timestamp":2,"#, r#""timestamp":9223372036854775807,"#, "line 5 is out of"),
        (r#"{"event":{"id":2,"#, r#"{"other":{"id":2,"#, "line 5 cannot be read"),
        (r#""events":8"#, r#""events":9"#, "lost or gained lines"),
    ] {
        let error = check(&edited(&file, |text| text.replacen(old, new, 1))[..]).unwrap_err();
        assert!(error.to_string().contains(cause), "{new}: {error}");
    }
    let endless = edited(&file, |text| text[..text.find(r#"{"end""#).unwrap()].into());
    assert!(matches!(check(&endless[..]), Err(BackupError::Truncated)));
    for foreign in [&b""[..], b"time,event\n"] {
        assert!(matches!(check(foreign), Err(BackupError::Foreign)));
    }
}

#[test]
fn a_refused_or_unfinished_restore_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let writer = filled(folder.path(), 40);
    let (file, before) = (backup_of(writer.store(), Reach::default()), contents(writer.store()));
    let names = || std::fs::read_dir(folder.path()).unwrap().count();
    let at_first = names();
    assert!(Restore::begin(folder.path()).unwrap().take_in(&file[..file.len() - 1]).is_err());
    assert_eq!(names(), at_first);

    // As if killed just before the end.
    std::mem::forget(Restore::begin(folder.path()).unwrap().take_in(&file[..]).unwrap());
    drop(writer);
    assert!(!apply_staged(folder.path()).unwrap());
    assert_eq!(names(), at_first);
    assert!(contents(store::open(folder.path()).unwrap().store()) == before);
}

#[test]
fn a_kill_between_the_two_renames_is_finished_by_the_next_start() {
    let [from, to] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let file = backup_of(filled(from.path(), 40).store(), Reach::default());
    drop(filled(to.path(), 12));
    Restore::begin(to.path()).unwrap().take_in(&file[..]).unwrap().finish().unwrap();
    std::fs::rename(to.path().join("store"), to.path().join("store.replaced")).unwrap();
    assert!(apply_staged(to.path()).unwrap());
    assert_eq!(store::open(to.path()).unwrap().store().head().last_event, 40);
    assert!(to.path().join("store.replaced/format").exists());
}
