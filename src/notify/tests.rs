//! The notifier on a real pipeline and store, with a clock that the tests move. Its channel's
//! server is never up, so what would be sent stays in the outbox.

use std::time::Duration;

use serde_json::json;

use super::*;
use crate::model::{ContractId, ContractSpec, Event, Frequency, Millis, Time, TimeZone};
use crate::pipeline::testing::TestPipeline;
use crate::pipeline::{Origin, Submission};

fn at(time: &str) -> Time {
    Time::parse(&format!("2025-01-{time}"), &TimeZone::UTC).unwrap()
}

struct Home {
    rig: TestPipeline,
    notifier: Notifier,
    tasks: Tasks,
}

impl Home {
    async fn open(rig: TestPipeline) -> Self {
        rig.pipeline.backlog_is_in();
        rig.pipeline.marker().await.unwrap();
        let tasks = Tasks::default();
        Self {
            notifier: Notifier::start(rig.pipeline.clone(), 5000, ByHand::new(|_| false), &tasks)
                .unwrap(),
            rig,
            tasks,
        }
    }

    async fn with_channel(now: Time) -> Self {
        let home = Self::open(TestPipeline::start(now)).await;
        let nobody = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", nobody.local_addr().unwrap());
        // The port stays this test's, and never answers.
        std::mem::forget(nobody);
        let channel = json!({"name": "hook", "kind": "webhook", "url": url});
        home.notifier.save_channel(None, channel).await.unwrap();
        home
    }

    async fn restart_at(self, boot: Time) -> Self {
        let Self { rig, notifier, tasks } = self;
        tasks.stop(Duration::from_secs(30)).await;
        drop(notifier);
        Self::open(rig.restart_at(boot).await).await
    }

    async fn contract(&self, spec: ContractSpec) -> ContractId {
        self.rig.pipeline.save_contract(None, spec).await.unwrap().contract.id
    }

    async fn emit(&self, event_type: &str) {
        let submission = Submission::live(vec![Event::new(event_type, Event::UNDATED)]);
        self.rig.pipeline.submit(submission).await.unwrap();
        self.settle().await;
    }

    async fn settle(&self) {
        self.notifier.0.change(|_| async { Ok(()) }).await.unwrap();
    }

    async fn wait_until(&self, time: Time) {
        self.settle().await;
        self.rig.set_time(time).await;
        self.settle().await;
    }

    fn titles(&self) -> Vec<String> {
        self.notifier.outbox(1).unwrap().into_iter().map(|message| message.title).collect()
    }
}

#[tokio::test]
async fn an_acknowledgement_is_not_forgotten() {
    let home = Home::with_channel(at("15 09:00")).await;
    let remind_every = Some(Millis::MINUTE.times(30));
    let spec =
        ContractSpec { remind_every, ..ContractSpec::new("Gaming", "gaming AFTER exercise") };
    let id = home.contract(spec).await;
    home.emit("gaming").await;
    home.wait_until(at("15 09:05")).await;
    assert!(!home.notifier.acknowledge(id.into(), None).await.unwrap().unacknowledged);
    let home = home.restart_at(at("15 09:10")).await;
    home.wait_until(at("15 09:30")).await;
    home.wait_until(at("15 10:30")).await;
    assert_eq!(home.titles(), ["Gaming"]);
    for event_type in ["exercise", "gaming", "gaming"] {
        home.emit(event_type).await;
    }
    assert_eq!(home.titles(), ["Gaming", "Kept again: Gaming"]);
}

#[tokio::test]
async fn an_acknowledgement_withdraws_reminders_that_are_still_in_the_outbox() {
    let home = Home::with_channel(at("15 09:00")).await;
    let spec = ContractSpec::new("Gaming", "gaming AFTER exercise");
    let id = home.contract(ContractSpec { remind_every: Some(Millis::MINUTE), ..spec }).await;
    home.emit("gaming").await;
    home.wait_until(at("15 09:01")).await;
    assert_eq!(home.titles(), ["Gaming", "Reminder: Gaming"]);
    home.notifier.acknowledge(id.into(), None).await.unwrap();
    assert_eq!(home.titles(), ["Gaming"]);
}

#[tokio::test]
async fn checks_missed_while_off_make_one_message() {
    let home = Home::with_channel(at("13 12:00")).await;
    let spec = ContractSpec::new("Exercise", "exercise");
    home.contract(ContractSpec { frequency: Some(Frequency::Daily), ..spec }).await;
    home.emit("exercise").await;
    home.wait_until(at("14 23:50")).await;
    let home = home.restart_at(at("16 08:00")).await;
    home.wait_until(at("16 08:01")).await;
    assert_eq!(home.titles(), ["Exercise (2 violations)"]);
    let home = home.restart_at(at("16 09:00")).await;
    home.wait_until(at("16 09:10")).await;
    assert_eq!(home.titles(), ["Exercise (2 violations)"]);
}

#[tokio::test]
async fn a_long_mixed_batch_is_read_whole_and_an_import_not_at_all() {
    let home = Home::with_channel(at("15 09:00")).await;
    home.contract(ContractSpec::new("Gaming", "gaming AFTER exercise")).await;
    let notice = Event::notice("doorbell", "Ding", at("15 09:00"));
    let imported = vec![notice.clone()];
    let import = Submission { origin: Origin::Import, ..Submission::live(imported) };
    home.rig.pipeline.submit(import).await.unwrap();
    let gaming = Event::new("gaming", Event::UNDATED);
    let pick =
        |n: u32| if n < 600 || n.is_multiple_of(3) { gaming.clone() } else { notice.clone() };
    home.rig.pipeline.submit(Submission::live((0..1500).map(pick).collect())).await.unwrap();
    home.wait_until(at("15 10:00")).await;
    let outbox = home.notifier.outbox(1).unwrap();
    assert_eq!(outbox.iter().map(|message| message.count).sum::<u64>(), 1500);
    assert_eq!(outbox.last().unwrap().title, "Sentinel: 899 violations, 571 notices");
}

#[tokio::test]
async fn violations_that_send_nothing_cost_no_commit() {
    let home = Home::open(TestPipeline::start(at("15 09:00"))).await;
    let id = home.contract(ContractSpec::new("Gaming", "gaming AFTER exercise")).await;
    let (pipeline, mut changes) = (&home.rig.pipeline, home.notifier.changes());
    let commits = || {
        let metrics = pipeline.metrics().text();
        let count = metrics.lines().find_map(|l| l.strip_prefix("sentinel_commit_seconds_count "));
        count.unwrap().parse::<u64>().unwrap()
    };
    let before = commits();
    for verdict in 1..=5 {
        pipeline
            .submit(Submission::live(vec![Event::new("gaming", Event::UNDATED)]))
            .await
            .unwrap();
        while home.notifier.alert(&id.into()).verdict_id != Some(verdict) {
            changes.changed().await.unwrap();
        }
    }
    assert_eq!(commits() - before, 5);
    let home = home.restart_at(at("15 09:00")).await;
    assert!(home.notifier.alert(&id.into()).unacknowledged);
}
