use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::model::{AllClear, ContractId, QuietHours, Status, TimeZone};

const MIDNIGHT: Time = Time(1_736_899_200_000);

fn at(clock: &str) -> Time {
    Time::parse(&format!("2025-01-15 {clock}"), &TimeZone::UTC).unwrap()
}

/// A policy with its surroundings, driven as the follower drives it.
struct Home {
    policy: Policy,
    contracts: BTreeMap<ContractId, ContractSpec>,
    statuses: BTreeMap<ContractId, Status>,
    routes: Vec<Route>,
    quiet_hours: Option<QuietHours>,
    now: Time,
    last_id: u64,
    sent: Vec<(Time, Vec<Item>)>,
}

impl Home {
    fn with(count: u64, spec: ContractSpec) -> Self {
        Self {
            policy: Policy::default(),
            contracts: (1..=count).map(|id| (id, spec.clone())).collect(),
            statuses: BTreeMap::new(),
            routes: vec![Route {
                channel: "phone".to_owned(),
                lowest: Priority::Low,
                is_rationed: false,
            }],
            quiet_hours: None,
            now: MIDNIGHT,
            last_id: 0,
            sent: Vec::new(),
        }
    }

    fn plain(count: u64) -> Self {
        Self::with(count, ContractSpec::default())
    }

    fn reminding() -> Self {
        let remind_every = Some(Millis::MINUTE.times(30));
        Self::with(1, ContractSpec { remind_every, ..ContractSpec::default() })
    }

    fn quiet(self, hours: &str) -> Self {
        Self { quiet_hours: Some(hours.to_owned().try_into().unwrap()), ..self }
    }

    fn act<T>(&mut self, action: impl FnOnce(&mut Policy, &Context<'_>) -> T) -> T {
        let context = Context {
            now: self.now,
            quiet_until: self.quiet_hours.and_then(|h| quiet_until(h, self.now, &TimeZone::UTC)),
            starting: false,
            contract: &|id| self.contracts.get(&id),
            status: &|id| {
                let spec = self.contracts.get(&id.contract)?;
                Some(
                    self.statuses
                        .get(&id.contract)
                        .copied()
                        .filter(|_| spec.enabled)
                        .unwrap_or_default(),
                )
            },
            routes: &self.routes,
        };
        let outcome = action(&mut self.policy, &context);
        self.sent.extend(self.policy.take_ready().into_iter().map(|items| (self.now, items)));
        outcome
    }

    fn wait_until(&mut self, time: Time) -> &mut Self {
        while let Some(due) = self.policy.next_due().filter(|&due| due <= time) {
            self.now = due.max(self.now);
            self.act(Policy::review);
            assert!(self.policy.next_due().is_none_or(|due| due > self.now), "it would spin");
        }
        self.now = time;
        self
    }

    fn at(&mut self, clock: &str) -> &mut Self {
        self.wait_until(at(clock))
    }

    fn judge(&mut self, contract_id: ContractId, kept: bool, downtime: Option<Millis>) -> Verdict {
        self.last_id += 1;
        let priority = self.contracts[&contract_id].priority;
        let (id, at) = (self.last_id, self.now);
        let verdict =
            Verdict { id, contract_id, at, kept, priority, downtime, ..Verdict::default() };
        let all_clear = kept.then_some(AllClear { at, verdict: Some(id), took: None, after: id });
        let status = Status { since: (!kept).then_some(at), all_clear, ..Status::default() };
        self.statuses.insert(contract_id, status);
        self.act(|policy, context| policy.verdict(&verdict, context));
        verdict
    }

    fn violate(&mut self, contract: ContractId) {
        self.judge(contract, false, None);
    }

    fn keep(&mut self, contract: ContractId) {
        self.judge(contract, true, None);
    }

    fn notice(&mut self, event: Event) {
        self.last_id += 1;
        let event = Event { id: self.last_id, timestamp: self.now, ..event };
        self.act(|policy, context| policy.notice(&event, context));
    }

    fn acknowledge(&mut self, contract: ContractId) {
        self.policy.acknowledge(&contract.into(), None, self.now);
        self.act(Policy::review);
    }

    fn snooze(&mut self, contract: ContractId, until: Option<Time>) {
        self.act(|policy, context| policy.snooze(&contract.into(), until, context));
        self.act(Policy::review);
    }

    fn restart(&mut self) {
        let alerts: Vec<_> = self.policy.alerts().iter().collect();
        let json = serde_json::to_string(&(alerts, self.policy.common())).unwrap();
        let (alerts, common): (Vec<_>, _) = serde_json::from_str(&json).unwrap();
        self.policy = Policy::restore(alerts.into_iter().collect(), common);
        self.act(Policy::review);
    }

    fn holds(&mut self) -> Vec<(Reason, Time)> {
        self.act(|policy, context| {
            policy.held(context).into_iter().map(|(_, hold)| (hold.reason, hold.until)).collect()
        })
    }

    /// Each message as in "09:05 Violation×2 Recovery×0".
    fn log(&self) -> Vec<String> {
        let line = |(time, items): &(Time, Vec<Item>)| {
            let items = items.iter().map(|item| format!(" {:?}×{}", item.kind, item.count));
            time.local(&TimeZone::UTC).strftime("%H:%M").to_string() + &items.collect::<String>()
        };
        self.sent.iter().map(line).collect()
    }

    fn counts(&self) -> Vec<u64> {
        self.sent.iter().map(|(_, items)| items.iter().map(|item| item.count).sum()).collect()
    }
}

#[test]
fn the_first_violation_goes_at_once_and_repeats_wait_for_the_cooldown() {
    let mut home = Home::plain(1);
    for clock in ["09:00", "09:01", "09:02", "09:04"] {
        home.at(clock).violate(1);
    }
    assert_eq!(home.holds(), [(Reason::Cooldown, at("09:05"))]);
    home.restart();
    home.at("09:10").violate(1);
    assert_eq!(home.log(), ["09:00 Violation×1", "09:05 Violation×3", "09:10 Violation×1"]);
    assert_eq!(home.policy.next_due(), None, "an idle policy sets no timer");
}

#[test]
fn a_storm_of_33_contracts_is_five_messages_with_counts() {
    let mut home = Home::plain(33);
    for id in 1..=33 {
        home.wait_until(at("09:00") + Millis(300).times(id - 1)).violate(id as u64);
    }
    assert_eq!(home.holds(), [(Reason::Burst, at("09:00:10")); 29]);
    home.at("23:00");
    assert_eq!(home.counts(), [1, 1, 1, 1, 29]);
}

#[test]
fn a_storm_that_lasts_gives_ever_rarer_summaries() {
    let mut home = Home::with(1, ContractSpec { cooldown: Some(Millis(0)), ..Default::default() });
    for tenth in 0..36_000 {
        home.wait_until(MIDNIGHT + Millis(100).times(tenth)).violate(1);
    }
    home.at("09:00").violate(1);
    assert_eq!(home.counts().iter().sum::<u64>(), 36_001);
    assert_eq!(home.counts()[30..35], [70, 200, 400, 800, 1200]);
    assert_eq!(home.log().last().unwrap(), "09:00 Violation×1", "calm again");
}

#[test]
fn a_critical_violation_waits_for_neither_a_storm_nor_quiet_hours() {
    let mut home = Home::plain(11).quiet("22:00-07:00");
    home.contracts.get_mut(&11).unwrap().priority = Priority::Critical;
    (1..=11).for_each(|id| home.at("12:00").violate(id));
    assert_eq!(home.sent.last().unwrap().1[0].contract, Some(11));
    home.at("23:00").violate(11);
    assert_eq!(home.log().last().unwrap(), "23:00 Violation×1");
}

#[test]
fn quiet_hours_end_in_one_message() {
    let mut home = Home::plain(2).quiet("22:00-07:00");
    home.at("01:00").violate(1);
    home.at("02:00").violate(2);
    home.at("03:00").keep(2);
    home.at("04:00").notice(Event::new("doorbell", MIDNIGHT));
    assert_eq!(home.holds(), [(Reason::QuietHours, at("07:00")); 3]);
    home.restart();
    home.at("12:00").keep(2);
    assert_eq!(home.log(), ["07:00 Violation×1 Violation×1 Notice×1"]);
    assert_eq!(home.sent[0].1[1].kept.unwrap().at, at("03:00"));
}

#[test]
fn an_acknowledgement_outlasts_a_restart() {
    let mut home = Home::reminding();
    home.at("09:00").violate(1);
    home.at("09:05").acknowledge(1);
    home.at("09:10").restart();
    home.at("11:00").keep(1);
    home.at("12:00").keep(1);
    assert_eq!(home.log(), ["09:00 Violation×1", "11:00 Recovery×0"]);
}

#[test]
fn reminders_outlast_a_restart_and_stop_at_their_cap() {
    let mut home = Home::reminding();
    home.contracts.get_mut(&1).unwrap().max_reminders = Some(2);
    home.at("09:00").violate(1);
    home.at("09:40").restart();
    home.at("23:00");
    assert_eq!(home.log(), ["09:00 Violation×1", "09:30 Reminder×0", "10:00 Reminder×0"]);
}

#[test]
fn reminders_stop_when_the_contract_is_kept_paused_or_deleted() {
    let endings: [fn(&mut Home); 3] = [
        |home| home.keep(1),
        |home| home.contracts.get_mut(&1).unwrap().enabled = false,
        |home| home.contracts.clear(),
    ];
    for end in endings {
        let mut home = Home::reminding();
        home.at("09:00").violate(1);
        end(home.at("09:10"));
        home.at("23:00");
        assert!(!home.log().concat().contains("Reminder"), "{:?}", home.log());
    }
}

#[test]
fn acknowledging_an_older_violation_leaves_the_newer_one_open() {
    let mut home = Home::plain(1);
    home.violate(1);
    home.violate(1);
    home.policy.acknowledge(&1.into(), Some(1), home.now);
    assert!(home.policy.alerts()[&1.into()].is_unacknowledged());
    home.policy.acknowledge(&1.into(), Some(99), home.now);
    assert_eq!(home.holds(), []);
    home.violate(1);
    assert!(home.policy.alerts()[&1.into()].is_unacknowledged(), "no acknowledging in advance");
}

#[test]
fn a_snooze_holds_everything_and_ends_with_what_is_still_open() {
    let mut home = Home::reminding();
    home.at("09:00").violate(1);
    home.snooze(1, Some(at("11:10")));
    assert_eq!(home.holds(), [(Reason::Snoozed, at("11:10"))]);
    home.at("11:15").snooze(1, Some(at("14:00")));
    home.at("12:00").violate(1);
    home.at("12:30").violate(1);
    home.at("13:00").snooze(1, None);
    assert_eq!(home.log(), ["09:00 Violation×1", "11:10 Reminder×0", "13:00 Violation×2"]);
}

#[test]
fn a_flapping_contract_sends_two_messages_a_cooldown() {
    let mut home = Home::plain(1);
    for second in 0..290 {
        home.wait_until(at("09:00") + Millis::SECOND.times(second)).judge(1, second % 2 == 1, None);
    }
    home.at("10:00");
    assert_eq!(home.log(), ["09:00 Violation×1", "09:00 Recovery×0", "09:05 Violation×144"]);
}

#[test]
fn a_recovery_carries_the_violations_that_were_waiting() {
    let mut home = Home::plain(1);
    (0..3).for_each(|_| home.at("09:00").violate(1));
    home.at("09:01").keep(1);
    home.at("10:00");
    assert_eq!(home.log(), ["09:00 Violation×1", "09:01 Recovery×2"]);
}

#[test]
fn what_fell_due_during_downtime_is_one_message() {
    let mut home = Home::plain(2);
    home.at("07:59").violate(1);
    for contract in [1, 1, 2] {
        home.at("08:00").judge(contract, false, Some(Millis::DAY));
    }
    assert_eq!(home.holds(), [(Reason::CatchUp, at("08:00:01")); 2]);
    home.at("09:00").restart();
    assert_eq!(home.log(), ["07:59 Violation×1", "08:00 Violation×2 Violation×1"]);
}

#[test]
fn a_held_warning_is_dropped_once_its_contract_is_judged() {
    let mut home = Home::plain(1).quiet("22:00-07:00");
    home.at("01:00").notice(Event::warning(&1.into(), "2 h left", MIDNIGHT));
    home.at("03:00").keep(1);
    home.at("12:00").notice(Event::warning(&1.into(), "2 h left", MIDNIGHT));
    assert_eq!(home.log(), ["12:00 Warning×1"]);
}

#[test]
fn what_no_channel_takes_can_be_acknowledged_and_starts_no_cooldown() {
    let mut home = Home::reminding();
    let routes = std::mem::take(&mut home.routes);
    home.violate(1);
    assert!(home.policy.alerts()[&1.into()].is_unacknowledged());
    assert_eq!((home.holds(), home.policy.next_due()), (vec![], None));
    home.routes = routes;
    home.keep(1);
    home.violate(1);
    assert_eq!(home.log(), ["00:00 Violation×1"]);
}

#[test]
fn a_lamp_is_on_while_a_violation_is_unacknowledged_and_not_snoozed() {
    let mut home = Home { routes: Vec::new(), ..Home::plain(1) };
    let lit = |home: &mut Home, lowest| {
        let lamp = Route { channel: "lamp".to_owned(), lowest, is_rationed: false };
        home.act(|policy, context| policy.lights(&lamp, context))
    };
    assert!(!lit(&mut home, Priority::Low));
    home.at("09:00").violate(1);
    home.keep(1);
    assert!(lit(&mut home, Priority::Low) && !lit(&mut home, Priority::High));
    home.snooze(1, Some(at("10:00")));
    assert!(!lit(home.at("09:59"), Priority::Low));
    assert!(lit(home.at("10:00"), Priority::Low));
    home.acknowledge(1);
    assert!(!lit(&mut home, Priority::Low));
}

#[test]
fn a_verdict_that_is_read_again_changes_nothing() {
    let mut home = Home::plain(1);
    home.violate(1);
    let repeat = home.judge(1, false, None);
    home.act(|policy, context| policy.verdict(&repeat, context));
    home.at("01:00");
    assert_eq!(home.counts(), [1, 1]);
}

#[test]
fn held_notices_are_bounded_and_all_counted() {
    let mut home = Home::plain(0).quiet("00:00-07:00");
    (0..1000).for_each(|n| home.notice(Event::new(format!("kind{}", n % 400), MIDNIGHT)));
    assert_eq!(home.holds().len(), HELD_NOTICES + 1);
    home.at("08:00");
    assert_eq!(home.counts(), [1000]);
}

#[test]
fn a_clock_that_steps_back_holds_nothing_for_hours() {
    let mut home = Home::plain(6);
    (1..=6).for_each(|id| home.at("15:00").violate(id));
    home.now = at("09:00");
    home.violate(1);
    home.at("09:01");
    assert_eq!(home.counts(), [1, 1, 1, 1, 3]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_violation_is_counted_in_exactly_one_message(
        steps in prop::collection::vec((0..10_u8, 1..=8_u64, 0..18_u32), 1..150),
    ) {
        let mut home = Home::with(8, Home::reminding().contracts[&1].clone()).quiet("00:20-01:00");
        home.contracts.get_mut(&1).unwrap().priority = Priority::Critical;
        let mut violations = 0;
        for (action, contract, pause) in steps {
            home.wait_until(home.now + Millis(3 << pause));
            match action {
                0 => home.restart(),
                1 => home.snooze(contract, Some(home.now + Millis::MINUTE)),
                2..5 => home.keep(contract),
                _ => {
                    home.judge(contract, false, (action == 5).then_some(Millis::HOUR));
                    violations += 1;
                }
            }
        }
        home.wait_until(home.now + Millis::DAY);
        prop_assert_eq!(home.counts().iter().sum::<u64>(), violations);
        prop_assert_eq!((home.holds(), home.policy.next_due()), (vec![], None));
    }
}

#[test]
fn a_flapping_contract_stays_within_ntfys_ration_unless_its_owner_wants_every_message() {
    let day_of_flapping = |spec: ContractSpec, is_rationed| {
        let mut home = Home::with(1, spec);
        home.routes[0].is_rationed = is_rationed;
        for minute in (0..24 * 60).step_by(2) {
            home.wait_until(MIDNIGHT + Millis::MINUTE.times(minute)).violate(1);
            home.wait_until(MIDNIGHT + Millis::MINUTE.times(minute + 1)).keep(1);
        }
        let count = home.sent.len();
        // After a calm, the next two are five minutes apart again.
        home.wait_until(MIDNIGHT + Millis::HOUR.times(30)).violate(1);
        home.sent.clear();
        home.violate(1);
        home.wait_until(MIDNIGHT + Millis::HOUR.times(30) + Millis::MINUTE.times(5));
        assert_eq!(home.sent.len(), 1);
        count
    };
    assert!(day_of_flapping(ContractSpec::default(), true) <= 56);
    let chosen =
        ContractSpec { cooldown: Some(Millis::MINUTE.times(5)), ..ContractSpec::default() };
    let critical = ContractSpec { priority: Priority::Critical, ..ContractSpec::default() };
    for (spec, is_rationed) in [(chosen, true), (critical, true), (ContractSpec::default(), false)]
    {
        assert!(day_of_flapping(spec, is_rationed) >= 288);
    }
}
