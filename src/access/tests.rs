use std::net::IpAddr;
use std::time::Duration;

use super::credentials::{Credentials, LastUses};
use super::secret::Digest;
use super::*;
use crate::model::{Millis, Time};
use crate::pipeline::testing::TestPipeline;

const HOME: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 168, 1, 20));
const NOW: Time = Time(1_736_966_722_000);
const PASSWORD: &str = "correct horse";

fn open(test: &TestPipeline) -> Access {
    Access::load(test.pipeline.clone(), Tasks::default()).unwrap()
}

fn spec(name: &str) -> TokenSpec {
    TokenSpec { name: name.to_owned(), scope: Scope::Read }
}

#[tokio::test(start_paused = true)]
async fn set_up_is_open_to_the_home_for_fifteen_minutes() {
    let test = TestPipeline::start(NOW);
    let access = open(&test);
    assert_eq!(access.setup([203, 0, 113, 9].into()), Setup::NotPrivate);
    tokio::time::advance(Duration::from_millis(15 * 60_000 - 1)).await;
    assert_eq!(access.setup(HOME), Setup::Open);
    tokio::time::advance(Duration::from_millis(1)).await;
    assert_eq!(access.setup(HOME), Setup::Expired);
    let refusal = access.set_up(HOME, PASSWORD, PASSWORD, None).await.err().unwrap();
    assert!(refusal.to_string().contains("Restart"));
    assert_eq!(open(&test).setup(HOME), Setup::Open);
}

#[tokio::test]
async fn of_two_first_visitors_only_one_sets_the_password() {
    let test = TestPipeline::start(NOW);
    let access = open(&test);
    let (first, second) = tokio::join!(
        access.set_up(HOME, PASSWORD, PASSWORD, None),
        access.set_up(HOME, "another one", "another one", None)
    );
    assert!(first.is_ok() && matches!(second, Err(AccessError::SetupClosed(_))));
    assert!(access.log_in(HOME, PASSWORD).await.is_ok());
}

#[tokio::test]
async fn a_session_lasts_while_it_is_used_every_thirty_days() {
    let test = TestPipeline::start(NOW);
    let access = open(&test);
    let key = access.start_session(HOME, |_| Ok(())).await.unwrap();
    for (day, alive) in [(29, true), (58, true), (88, false)] {
        test.set_time(NOW + Millis::DAY.times(day)).await;
        assert_eq!(access.session_holder(key.secret()).is_some(), alive, "day {day}");
    }
}

#[tokio::test]
async fn one_login_too_many_ends_the_session_unused_for_longest() {
    let test = TestPipeline::start(NOW);
    let access = open(&test);
    let mut keys = Vec::new();
    for _ in 0..login::SESSIONS {
        keys.push(access.start_session(HOME, |_| Ok(())).await.unwrap());
    }
    test.set_time(NOW + Millis::SECOND).await;
    access.session_holder(keys[0].secret()).unwrap();
    access.start_session(HOME, |_| Ok(())).await.unwrap();
    let alive: Vec<_> =
        keys[..3].iter().map(|key| access.session_holder(key.secret()).is_some()).collect();
    assert_eq!(alive, [true, false, true]);
}

#[test]
fn use_is_written_down_once_a_day() {
    let (mut uses, digest) = (LastUses::default(), Digest::of("a"));
    let writes = (0..3 * 24)
        .filter_map(|hour| uses.note(digest, Time::YEAR_2000 + Millis::HOUR.times(hour)));
    assert_eq!(writes.count(), 3);
}

#[tokio::test]
async fn tokens_are_bounded_and_their_ids_are_not_reused() {
    let test = TestPipeline::start(NOW);
    let access = open(&test);
    for n in 0..tokens::TOKENS {
        access.create_token(spec(&format!("device {n}"))).await.unwrap();
    }
    assert!(matches!(access.create_token(spec("one more")).await, Err(AccessError::Invalid(_))));
    access.delete_token(200).await.unwrap();
    assert_eq!(access.create_token(spec("one more")).await.unwrap().token.id, 201);
}

#[test]
fn a_reset_reaches_a_restore_that_is_yet_to_be_swapped_in() {
    let folder = tempfile::tempdir().unwrap();
    crate::store::Staging::begin(folder.path()).unwrap().finish().unwrap();
    reset_password(folder.path(), Some("correct horse")).unwrap();
    crate::store::apply_staged(&crate::store::lock(folder.path()).unwrap()).unwrap();
    let writer = crate::store::open(folder.path()).unwrap();
    assert!(Credentials::load(writer.store()).unwrap().password.is_some());
}

#[tokio::test]
async fn a_temporary_token_sends_events_until_it_is_dropped() {
    let test = TestPipeline::start(NOW);
    let access = open(&test);
    let token = access.issue_temporary("doorbell");
    let secret = token.secret().to_owned();
    let caller = access.token_holder(&secret).unwrap();
    assert_eq!((caller.name.as_str(), caller.scope), ("doorbell", Scope::Ingest));
    assert!(open(&test).token_holder(&secret).is_none());
    drop(token);
    assert!(access.token_holder(&secret).is_none());
}
