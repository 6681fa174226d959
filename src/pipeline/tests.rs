//! The pipeline on a real store, with time passed in.

use super::testing::TestPipeline;
use super::*;
use crate::model::{ContractSpec, Event, Frequency, Millis, Time, TimeZone, Verdict, limits};
use crate::store::{RecordWrite, Table};

/// A time in the week from Monday 13 January 2025, such as `at("14 23:50")`.
fn at(day_and_clock: &str) -> Time {
    Time::parse(&format!("2025-01-{day_and_clock}"), &TimeZone::UTC).unwrap()
}

fn undated(event_type: &str) -> Event {
    Event::new(event_type, Event::UNDATED)
}

impl TestPipeline {
    async fn rule(&self, rule: &str, frequency: Option<Frequency>) {
        let spec = ContractSpec { frequency, ..ContractSpec::new(rule, rule) };
        self.pipeline.save_contract(None, spec).await.unwrap();
    }

    async fn emit(&self, event_type: &str) -> Stored {
        self.pipeline.submit(Submission::live(vec![undated(event_type)])).await.unwrap().events[0]
    }

    async fn deliver(&self, event: Event) {
        let submission = Submission { origin: Origin::Broker, ..Submission::live(vec![event]) };
        self.pipeline.enqueue(submission).await.unwrap().await.unwrap();
    }

    async fn catch_up(&self) {
        self.pipeline.backlog_is_in();
        self.pipeline.sync().await.unwrap();
    }

    fn verdicts(&self) -> Vec<Verdict> {
        self.pipeline.store().verdicts_after(0, 10_000).unwrap()
    }

    fn outcomes(&self) -> Vec<(Time, bool)> {
        self.verdicts().iter().map(|verdict| (verdict.at, verdict.kept)).collect()
    }
}

#[tokio::test]
async fn a_violation_is_stored_with_its_cause_before_the_answer() {
    let test = TestPipeline::start(at("13 10:00"));
    test.rule("gaming AFTER exercise", None).await;
    let receipt = test
        .pipeline
        .submit(Submission::live(vec![undated("gaming"), undated("tea")]))
        .await
        .unwrap();
    let events = test.pipeline.store().events_after(0, None, 10).unwrap();
    let types: Vec<&str> = events.iter().map(|event| &*event.event_type).collect();
    assert_eq!(types, ["gaming", "contract:invalidation", "tea"]);
    assert_eq!(
        receipt.events.iter().map(|stored| stored.id).collect::<Vec<_>>(),
        [Some(1), Some(3)]
    );
}

#[tokio::test]
async fn a_repeated_key_is_skipped_within_a_batch_and_over_a_restart() {
    let keyed = || Submission::live(vec![Event { key: Some("k".into()), ..undated("a") }; 2]);
    let ids = |receipt: Receipt| [receipt.events[0].id, receipt.events[1].id];
    let test = TestPipeline::start(at("13 10:00"));
    assert_eq!(ids(test.pipeline.submit(keyed()).await.unwrap()), [Some(1), None]);
    let test = test.restart().await;
    assert_eq!(ids(test.pipeline.submit(keyed()).await.unwrap()), [None, None]);
}

#[tokio::test]
async fn a_wait_survives_a_restart_and_fires_once_at_its_due_time() {
    let test = TestPipeline::start(at("13 10:00"));
    test.rule("unlock EXPECT lock WITHIN 30m", None).await;
    test.emit("unlock").await;
    test.set_time(at("13 10:10")).await;
    let test = test.restart_at(at("13 10:12")).await;
    test.catch_up().await;
    test.set_time(at("13 10:30") - Millis(1)).await;
    assert_eq!(test.outcomes(), []);
    test.set_time(at("13 10:30")).await;
    assert_eq!(test.restart().await.outcomes(), [(at("13 10:30"), false)]);
}

#[tokio::test]
async fn missed_checks_wait_for_the_backlog_and_count_it() {
    let test = TestPipeline::start(at("14 23:50"));
    test.rule("exercise", Some(Frequency::Daily)).await;
    let test = test.restart_at(at("16 08:00")).await;
    test.deliver(undated("exercise")).await;
    assert_eq!(test.outcomes(), []);
    assert!(test.pipeline.store().event(1).unwrap().unwrap().has_tag("delayed"));
    test.catch_up().await;
    assert_eq!(test.outcomes(), [(at("15 00:00"), true), (at("16 00:00"), false)]);
    assert!(
        test.verdicts()
            .iter()
            .all(|verdict| verdict.downtime == Some(at("16 08:00") - at("14 23:50")))
    );
    assert_eq!(test.restart().await.verdicts().len(), 2);
}

#[tokio::test]
async fn the_hold_ends_after_five_quiet_seconds() {
    let test = TestPipeline::start(at("13 10:00")).restart_at(at("13 11:00")).await;
    test.set_time(at("13 11:00:04")).await;
    test.deliver(undated("a")).await;
    test.set_time(at("13 11:00:08.999")).await;
    assert!(test.pipeline.is_holding());
    test.set_time(at("13 11:00:09")).await;
    assert!(!test.pipeline.is_holding());
}

#[tokio::test]
async fn only_undated_messages_after_over_a_minute_are_delayed() {
    for (boot, timestamp, delayed) in [
        ("13 10:01:00", Event::UNDATED, false),
        ("13 10:01:00.001", Event::UNDATED, true),
        ("13 10:01:00.001", at("13 10:00:30"), false),
    ] {
        let test = TestPipeline::start(at("13 10:00")).restart_at(at(boot)).await;
        test.deliver(Event::new("a", timestamp)).await;
        assert_eq!(
            test.pipeline.store().event(1).unwrap().unwrap().has_tag("delayed"),
            delayed,
            "{boot}"
        );
    }
}

#[tokio::test]
async fn a_boot_in_the_past_keeps_order_and_judges_nothing_early_or_twice() {
    let test = TestPipeline::start(at("13 18:50"));
    test.rule("press", Some(Frequency::Hourly)).await;
    test.rule("unlock EXPECT lock WITHIN 10m", None).await;
    test.set_time(at("13 19:20")).await;
    test.emit("unlock").await;
    test.clock.set_synchronised(false);
    let test = test.restart_at(at("13 19:08")).await;
    test.catch_up().await;
    test.set_time(at("13 19:08:10")).await;
    assert_eq!(test.emit("press").await.timestamp, at("13 19:20:10"));
    assert!(!test.pipeline.status().clock.synchronised);
    test.set_time(at("13 19:08:50")).await;
    assert_eq!(test.outcomes(), [(at("13 19:00"), false)]);
    test.clock.step_to(at("13 19:40"));
    test.clock.set_synchronised(true);
    test.set_time(at("13 20:00")).await;
    assert_eq!(
        test.outcomes(),
        [(at("13 19:00"), false), (at("13 19:30"), false), (at("13 20:00"), true)]
    );
    assert!(test.verdicts()[1].downtime.is_some());
}

#[tokio::test]
async fn an_event_from_before_the_clock_is_set_is_tagged() {
    for boot in ["13 19:08", "13 19:21"] {
        let test = TestPipeline::start(at("13 19:20"));
        test.emit("before").await;
        test.clock.set_synchronised(false);
        let test = test.restart_at(at(boot)).await;
        test.catch_up().await;
        test.emit("press").await;
        test.clock.step_to(at("13 19:40"));
        test.clock.set_synchronised(true);
        test.emit("after").await;
        let events = test.pipeline.store().events_after(0, None, 3).unwrap();
        let tagged: Vec<_> = events.iter().map(|one| one.has_tag(Event::CLOCK_SKEW_TAG)).collect();
        assert_eq!(tagged, [false, true, false], "{boot}");
    }
}

#[tokio::test]
async fn a_step_back_judges_nothing_again() {
    let test = TestPipeline::start(at("13 09:30"));
    test.rule("a", Some(Frequency::Hourly)).await;
    test.set_time(at("13 11:30")).await;
    test.clock.step_to(at("13 09:45"));
    test.set_time(at("13 12:00")).await;
    assert_eq!(test.outcomes(), ["13 10:00", "13 11:00", "13 12:00"].map(|due| (at(due), false)));
}

#[tokio::test]
async fn a_leap_of_years_catches_up_400_periods_and_ages_no_history() {
    let test = TestPipeline::start(at("13 09:30"));
    test.rule("a", Some(Frequency::Hourly)).await;
    for _ in 0..3 {
        test.pipeline.submit(Submission::live(vec![undated("old"); 500])).await.unwrap();
    }
    test.clock.set_synchronised(false);
    let leap = at("13 09:30") + Millis::DAY.times(3650);
    test.clock.step_to(leap);
    test.set_time(leap + Millis::MINUTE.times(10)).await;
    test.pipeline.sync().await.unwrap();
    assert_eq!(test.verdicts().len(), 400);
    assert!(test.verdicts().iter().all(|verdict| verdict.downtime.is_some()));
    assert!(test.pipeline.store().event(1).unwrap().is_some());

    test.clock.set_synchronised(true);
    test.set_time(leap + Millis::HOUR.times(2)).await;
    test.pipeline.marker().await.unwrap();
    assert_eq!(test.pipeline.store().event(1).unwrap(), None);
}

#[tokio::test]
async fn an_idle_appliance_writes_once_in_five_minutes() {
    let test = TestPipeline::start(at("13 10:00"));
    let alive = || state::Alive::load(test.pipeline.store()).unwrap().map(|alive| alive.at);
    test.set_time(at("13 10:04:59")).await;
    assert_eq!(alive(), None);
    test.set_time(at("13 10:05")).await;
    test.set_time(at("13 10:09:59")).await;
    assert_eq!(alive(), Some(at("13 10:05")));
}

#[tokio::test]
async fn unreadable_messages_are_saved_every_five_minutes_although_it_is_never_idle() {
    let test = TestPipeline::start(at("13 10:00"));
    let mut saved = Vec::new();
    for minute in 1..=10 {
        test.pipeline.unreadable().record(at("13 10:00"), "topic", b"{", "not JSON");
        test.set_time(at("13 10:00") + Millis::MINUTE.times(minute)).await;
        test.emit("busy").await;
        saved.push(state::load_unreadable(test.pipeline.store()).unwrap().total);
    }
    assert_eq!(saved, [0, 0, 0, 0, 5, 5, 5, 5, 5, 10]);
}

#[tokio::test]
async fn a_position_is_written_within_a_second_and_never_over_a_later_write() {
    const TABLE: Table = Table("test");
    let test = TestPipeline::start(at("13 10:00"));
    let stored = || test.pipeline.store().record::<u8>(TABLE, "position").unwrap();
    test.pipeline.write_soon(RecordWrite::put(TABLE, "position", &1));
    test.set_time(at("13 10:00:00.999")).await;
    assert_eq!(stored(), None);
    test.set_time(at("13 10:00:01")).await;
    assert_eq!(stored(), Some(1));
    test.pipeline.write_soon(RecordWrite::put(TABLE, "position", &2));
    test.pipeline.write(vec![RecordWrite::put(TABLE, "position", &3)]).await.unwrap();
    test.set_time(at("13 10:01")).await;
    assert_eq!(stored(), Some(3));
}

#[tokio::test]
async fn a_pause_stops_intake_and_timers_until_it_ends() {
    let test = TestPipeline::start(at("13 10:00"));
    test.rule("unlock EXPECT lock WITHIN 1m", None).await;
    test.emit("unlock").await;
    assert_eq!(test.pipeline.pause("Moving.".into()).await.unwrap().head.last_event, 1);
    let refusal = test.pipeline.submit(Submission::live(vec![undated("lock")])).await.unwrap_err();
    assert_eq!(refusal, Refusal::Unavailable("Moving.".into()));
    test.set_time(at("13 10:05")).await;
    assert_eq!(test.outcomes(), []);
    tokio::join!(test.deliver(Event::new("lock", at("13 10:00:30"))), test.pipeline.resume());
    test.catch_up().await;
    assert_eq!(test.outcomes(), [(at("13 10:00:30"), true)]);
}

#[tokio::test]
async fn a_type_beyond_the_limit_is_refused_or_listed_and_blocks_nothing() {
    let test = TestPipeline::start(at("13 10:00"));
    let types =
        |count: usize| Submission::live((0..count).map(|n| undated(&n.to_string())).collect());
    let refusal = test.pipeline.submit(types(limits::EVENT_TYPES + 1)).await.unwrap_err();
    assert!(refusal.to_string().contains("one event type too many"), "{refusal}");
    test.emit("kept").await;
    test.pipeline.submit(types(limits::EVENT_TYPES - 1)).await.unwrap();
    test.deliver(undated("surplus")).await;
    test.deliver(undated("kept")).await;
    assert_eq!(test.pipeline.store().head().events_stored, limits::EVENT_TYPES as u64 + 1);
    assert_eq!(test.restart().await.pipeline.unreadable().list()[0].payload, "surplus");
}
