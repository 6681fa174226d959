//! Pruning by age and by size.

use super::*;

pub fn prune(writer: &mut StoreWriter, retention: &Retention) {
    while writer.prune(retention).unwrap().more {}
}

pub fn older_than(seconds: i64) -> Retention {
    Retention { before: Some(Time(seconds * 1000)), ..Retention::default() }
}

fn ids(store: &Store) -> Vec<u64> {
    scan(store, &everything(Order::OldestFirst)).iter().map(|event| event.id).collect()
}

/// Events that do not compress, so that few of them fill many chunks.
pub fn bulky(ids: std::ops::RangeInclusive<u64>) -> Vec<Event> {
    let mut random = fastrand::Rng::with_seed(*ids.start());
    let pool: String = (0..20_000).map(|_| random.alphanumeric()).collect();
    let describe = |event: Event| {
        let start = event.id as usize % 20 * 1_000;
        Event { description: Some(pool[start..start + 1_000].into()), ..event }
    };
    ticks(ids).into_iter().map(describe).collect()
}

#[test]
fn what_is_old_goes_and_what_is_needed_stays() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(2));
    let mut writer = open(folder.path()).unwrap();
    let mut events = ticks(1..=3_000);
    for (id, name) in [(5, "once"), (10, "exercise"), (700, "exercise"), (1_300, "exercise")] {
        events[id - 1].event_type = name.into();
    }
    events[2_990].timestamp = Time(0);
    let verdicts = (1..=500).map(|id| verdict(id, id as i64 * 5_000, &mut random)).collect();
    writer.commit(&Commit { events, verdicts, records: Vec::new() }).unwrap();

    let second_latest = Position { time: Time(700_000), id: 700 };
    let spare = vec![(Pattern::named("exercise").into(), second_latest)];
    prune(&mut writer, &Retention { spare, ..older_than(2_000) });

    let left: Vec<u64> =
        [700, 1_300].into_iter().chain(2_000..=2_990).chain(2_992..=3_000).collect();
    for _ in 0..2 {
        let (store, head) = (writer.store(), writer.store().head());
        assert_eq!(ids(store), left);
        assert_eq!((head.events_stored, head.oldest), (left.len() as u64, Some(Time(700_000))));
        let verdicts = store.verdicts_after(0, 2).unwrap();
        assert_eq!(verdicts.iter().map(|verdict| verdict.id).collect::<Vec<_>>(), [400, 401]);
        assert_eq!(store.event(699).unwrap(), None);
        let types: Vec<_> = store.event_types().into_iter().map(|t| (t.name, t.count)).collect();
        assert_eq!(types, [("exercise".into(), 2), ("tick".into(), 1_000)]);
        writer = reopen(writer, folder.path());
    }

    prune(&mut writer, &older_than(9_000));
    commit_events(&mut writer, ticks(3_001..=3_600));
    assert_eq!(ids(reopen(writer, folder.path()).store()), Vec::from_iter(3_001..=3_600));
}

#[test]
fn pruning_waits_for_a_snapshot() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = open(folder.path()).unwrap();
    commit_events(&mut writer, ticks(1..=600));
    let snapshot = writer.store().snapshot().unwrap();
    prune(&mut writer, &older_than(600));
    assert_eq!(writer.store().head().events_stored, 600);
    drop(snapshot);
    prune(&mut writer, &older_than(600));
    assert_eq!(ids(writer.store()), [600]);
}

#[test]
fn disk_use_levels_off_under_steady_load() {
    const LIMIT: u64 = 16 << 20;
    let folder = tempfile::tempdir().unwrap();
    let mut writer = open(folder.path()).unwrap();
    let first = vec![(Pattern::named("first").into(), Position::FIRST)];
    let retention = Retention { before: None, max_bytes: Some(LIMIT), spare: first };
    commit_events(&mut writer, vec![Event { id: 1, ..Event::new("first", Time(0)) }]);
    for round in 1..=100 {
        commit_events(&mut writer, bulky(round * 300..=round * 300 + 299));
        prune(&mut writer, &retention);
        assert!(writer.store().disk_bytes() <= LIMIT, "{} in {round}", writer.store().disk_bytes());
    }
    let ids = ids(writer.store());
    assert!(ids.len() > 2_000, "only {} are left", ids.len());
    assert_eq!(ids, Vec::from_iter([1].into_iter().chain(ids[1]..=30_299)));
}
