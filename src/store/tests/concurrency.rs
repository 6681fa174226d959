//! Readers on other threads, while the writer journals, folds and prunes.

use std::sync::atomic::{AtomicBool, Ordering};

use super::retention::{older_than, prune};
use super::*;

#[test]
fn readers_see_whole_commits_and_no_gaps() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = open(folder.path()).unwrap();
    let (store, done) = (writer.store().clone(), AtomicBool::new(false));
    let check_history = || {
        let before = store.head().last_event;
        let ids: Vec<_> =
            scan(&store, &everything(Order::NewestFirst)).iter().map(|e| e.id).collect();
        assert!(ids.first().copied().unwrap_or(0) >= before && ids.is_sorted_by(|a, b| a > b));
        let unpruned = store.head().last_event.saturating_sub(1_000);
        assert!(ids.windows(2).all(|pair| pair[0] == pair[1] + 1 || pair[1] < unpruned));
    };
    let check_records = || {
        let snapshot = store.snapshot().unwrap();
        let noted = snapshot.records.first().map_or("0", |record| &record.json);
        assert_eq!(noted, snapshot.head().last_event.to_string());
        drop(snapshot);
        std::thread::yield_now();
    };
    std::thread::scope(|threads| {
        threads.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                check_history();
            }
        });
        threads.spawn(|| {
            while !done.load(Ordering::Relaxed) && store.head().last_event < 4_000 {
                check_records();
            }
        });
        let written = threads.spawn(|| {
            let mut last = 0;
            for round in 0..200 {
                let events = ticks(last + 1..=last + if round % 10 == 0 { 450 } else { 3 });
                last += events.len() as u64;
                let records = vec![RecordWrite::put(NOTES, "last", &last)];
                writer.commit(&Commit { events, records, ..Commit::default() }).unwrap();
                if round % 7 == 0 {
                    prune(&mut writer, &older_than(last as i64 - 1_000));
                }
            }
        });
        let written = written.join();
        done.store(true, Ordering::Relaxed);
        written.unwrap();
    });
    assert!(store.head().events_stored < 2_000);
}
