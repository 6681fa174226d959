//! What is committed is what is read, whatever the sizes of the commits and the order of times.

use std::collections::BTreeMap;

use super::*;

/// What the store should hold.
#[derive(Default)]
struct Model {
    events: Vec<Event>,
    verdicts: Vec<Verdict>,
    notes: BTreeMap<String, String>,
}

impl Model {
    fn next_commit(&mut self, random: &mut fastrand::Rng) -> Commit {
        let size = if random.u8(..25) == 0 { random.usize(..900) } else { random.usize(..4) };
        let time = |id: u64, random: &mut fastrand::Rng| match random.u8(..20) {
            0 => random.i64(-5_000..50_000),
            _ => id as i64 / 2 * 10,
        };
        let mut commit = Commit::default();
        for _ in 0..size {
            let id = (self.events.len() + commit.events.len()) as u64 + 1;
            if random.u8(..4) > 0 {
                commit.events.push(event(id, time(id, random), random));
                continue;
            }
            let number = (self.verdicts.len() + commit.verdicts.len()) as u64 + 1;
            let verdict = verdict(number, time(id, random), random);
            commit.events.extend(verdict.violation_event().map(|event| Event { id, ..event }));
            commit.verdicts.push(verdict);
        }
        for _ in 0..random.u8(..3) {
            let key = ["a", "a\0", "b", "ü/x", ""][random.usize(..5)];
            let length = if random.u8(..30) == 0 { 20_000 } else { 10 };
            if random.u8(..4) == 0 {
                self.notes.remove(key);
                commit.records.push(RecordWrite::delete(NOTES, key));
            } else {
                let note: String = (0..length).map(|_| random.alphanumeric()).collect();
                commit.records.push(RecordWrite::put(NOTES, key, &note));
                self.notes.insert(key.into(), note);
            }
        }
        self.events.extend(commit.events.clone());
        self.verdicts.extend(commit.verdicts.clone());
        commit
    }

    fn check(&self, store: &Store, random: &mut fastrand::Rng) {
        let times = || self.events.iter().map(|event| event.timestamp);
        let notice =
            self.events.iter().rfind(|event| event.has_tag("notification") && !event.imported);
        let head = Head {
            last_event: self.events.len() as u64,
            last_verdict: self.verdicts.len() as u64,
            last_notification: notice.map_or(0, |event| event.id),
            events_stored: self.events.len() as u64,
            oldest: times().min(),
            newest: times().max(),
        };
        assert_eq!(store.head(), head);
        assert_eq!(store.records(NOTES).unwrap(), Vec::from_iter(self.notes.clone()));
        assert_eq!(store.record::<String>(NOTES, "a").unwrap().as_ref(), self.notes.get("a"));
        assert_eq!(store.records::<String>(Table("note")).unwrap(), []);
        assert_eq!(store.verdicts_after(0, usize::MAX).unwrap(), self.verdicts);
        for seen in store.event_types() {
            let own = || self.events.iter().filter(|event| event.event_type == seen.name);
            assert_eq!(seen.count, own().count() as u64);
            assert_eq!(Some(seen.last), own().map(|event| event.timestamp).max());
        }
        let id = random.u64(..head.last_event + 2);
        assert_eq!(store.event(id).unwrap().as_ref(), self.events.iter().find(|e| e.id == id));
        for _ in 0..6 {
            self.check_queries(store, random);
        }
    }

    fn check_queries(&self, store: &Store, random: &mut fastrand::Rng) {
        let order = if random.bool() { Order::OldestFirst } else { Order::NewestFirst };
        let start = Position { time: Time(random.i64(-6_000..9_000)), id: random.u64(..2_000) };
        let range = start..Position::start_of(start.time + Millis(random.i64(0..60_000)));
        let selectors = [selector(random), selector(random)];
        let any_of = (random.u8(..4) > 0).then(|| &selectors[..random.usize(1..=2)]);

        let query = EventQuery { any_of, range: range.clone(), order };
        let mut events: Vec<_> = self.events.iter().filter(|e| query.matches(e)).cloned().collect();
        sort(&mut events, Event::position, order);
        assert_eq!(scan(store, &query), events, "{query:?}");

        let width = [50, 5_000, 1_000_000][random.usize(..3)];
        let slot_of = |time: Time| (time.0 + 10_000) / width;
        for range in
            [range.clone(), Position::start_of(Time(-6_000))..Position::start_of(Time(900_000))]
        {
            let events = selectors.each_ref().map(|selector| {
                let wanted = |e: &&Event| range.contains(&e.position()) && selector.matches(e);
                self.events.iter().filter(wanted).map(|e| slot_of(e.timestamp)).collect()
            });
            assert_eq!(store.outline_events(&selectors, range.clone(), &slot_of).unwrap(), events);
            let mut values = std::collections::BTreeMap::new();
            let of_type = |e: &&Event| {
                e.event_type == self.events[0].event_type && range.contains(&e.position())
            };
            for (event, value) in
                self.events.iter().filter(of_type).filter_map(|e| Some((e, e.value?)))
            {
                let (low, high) = values.entry(slot_of(event.timestamp)).or_insert((value, value));
                (*low, *high) = (value.min(*low), value.max(*high));
            }
            assert_eq!(
                store.outline_values(&self.events[0].event_type, range, &slot_of).unwrap(),
                values
            );
            let bounds: Vec<Time> = (0..=200).map(|slot| Time(slot * width - 10_000)).collect();
            let verdicts = [false, true].map(|kept| {
                let own = self.verdicts.iter().filter(|v| v.contract_id == 2 && v.kept == kept);
                own.map(|v| slot_of(v.at)).filter(|slot| (0..200).contains(slot)).collect()
            });
            assert_eq!(store.outline_verdicts(&[(2, &bounds)]).unwrap(), [verdicts]);
        }

        let (after, query) = (start.id, EventQuery { any_of, ..everything(order) });
        let later = self.events.iter().filter(|event| event.id > after && query.matches(event));
        let later: Vec<_> = later.take(300).cloned().collect();
        assert_eq!(store.events_after(after, any_of, 300).unwrap(), later);

        let (contract, kept) = (random.bool().then_some(2), random.bool().then(|| random.bool()));
        let device = random.bool().then(|| DEVICES[random.usize(..2)].into());
        let query = VerdictQuery { contract, device, kept, range, order };
        let mut wanted: Vec<_> = self.verdicts.iter().filter(|v| query.matches(v)).collect();
        sort(&mut wanted, |verdict| verdict.position(), order);
        let mut wanted = wanted.into_iter();
        let mut visit = |verdict: &Verdict| {
            assert_eq!(Some(verdict), wanted.next());
            Scan::Continue(())
        };
        store.scan_verdicts(&query, &mut visit).unwrap();
        assert_eq!(wanted.next(), None);
    }
}

fn sort<T>(items: &mut [T], position: impl Fn(&T) -> Position, order: Order) {
    items.sort_by_key(position);
    if order == Order::NewestFirst {
        items.reverse();
    }
}

fn selector(random: &mut fastrand::Rng) -> Selector {
    use Operator::*;
    let pattern = match random.u8(..5) {
        0 => Pattern::Type("küche:temp".into()),
        1 => Pattern::Type("absent".into()),
        2 => Pattern::Prefix("door:".into()),
        3 => Pattern::Tag("health".into()),
        _ => Pattern::ViolationOf(2),
    };
    let operator = [Above, AtLeast, Below, AtMost, Equal, NotEqual][random.usize(..6)];
    let number = [-64.0, -60.0, 0.0, 60.0, 63.5][random.usize(..5)];
    Selector { pattern, comparison: random.bool().then_some(Comparison { operator, number }) }
}

#[test]
fn agrees_with_a_model_across_folds_and_restarts() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(7));
    let (mut writer, mut model) = (open(folder.path()).unwrap(), Model::default());
    for round in 0..400 {
        writer.commit(&model.next_commit(&mut random)).unwrap();
        if round % 67 == 3 {
            writer = reopen(writer, folder.path());
        }
        if round % 33 == 3 {
            model.check(writer.store(), &mut random);
        }
    }
    assert!(model.events.len() > 3_000);
}

#[test]
fn shuffled_history_comes_out_in_order_although_it_does_not_fit_in_memory() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let mut writer = open(folder.path()).unwrap();
    let mut events: Vec<_> =
        (1..=6_000).map(|id| event(id, random.i64(-900..900), &mut random)).collect();
    commit_events(&mut writer, events.clone());
    for order in [Order::OldestFirst, Order::NewestFirst] {
        sort(&mut events, Event::position, order);
        assert!(scan(writer.store(), &everything(order)) == events);
    }
}

#[test]
fn a_chunk_with_more_marks_than_a_summary_holds_is_still_found() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = open(folder.path()).unwrap();
    let mut events = ticks(1..=2_000);
    for event in &mut events {
        event.event_type = format!("t{}", event.id).into();
        event.tags = (0..3).map(|n| format!("{}/{n}", event.id).into()).collect();
    }
    commit_events(&mut writer, events);
    for id in (1..=2_000).step_by(97) {
        for pattern in [Pattern::named(&format!("t{id}")), Pattern::Tag(format!("{id}/1").into())] {
            let found = writer.store().events_after(0, Some(&[pattern.into()]), 9).unwrap();
            assert_eq!(found.iter().map(|event| event.id).collect::<Vec<_>>(), [id]);
        }
    }
}

#[test]
fn ids_that_do_not_rise_are_refused_and_harm_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = open(folder.path()).unwrap();
    commit_events(&mut writer, ticks(1..=2));
    let again = Commit { events: ticks(2..=3), ..Commit::default() };
    assert_eq!(writer.commit(&again), Err(StoreError::OutOfOrder { id: 2, last: 2 }));
    commit_events(&mut writer, ticks(3..=3));
    assert_eq!(writer.store().events_after(0, None, 9).unwrap(), ticks(1..=3));
}

#[test]
fn the_latest_keys_are_remembered_across_restarts_and_older_ones_forgotten() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = open(folder.path()).unwrap();
    for ids in [1..=99_990, 99_991..=100_600, 100_601..=100_603] {
        let keyed = |event: Event| Event { key: Some(event.id.to_string()), ..event };
        commit_events(&mut writer, ticks(ids).into_iter().map(keyed).collect());
    }
    for _ in 0..2 {
        for id in (1..700).chain(99_900..100_700) {
            assert_eq!(writer.knows_key(&id.to_string()), (604..=100_603).contains(&id), "{id}");
        }
        writer = reopen(writer, folder.path());
    }
}
