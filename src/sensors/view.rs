//! A sensor as the API, the pages and `sentinel status` show it.

use serde::Serialize;
use utoipa::ToSchema;

use super::records::SensorId;
use super::sensor::{Health, Plan, Sensor};
use super::spec::SensorSpec;
use crate::gpio::Backend;
use crate::model::{ContractId, Millis, Time};
use crate::mqtt::SubscriptionState;

const HOLDERS_SHOWN: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum SensorState {
    /// Its `enabled` is false.
    Disabled,
    /// It runs on demand, and no contract needs it.
    Idle,
    /// It is about to start, or waits for the broker.
    Waiting,
    Running,
    /// It is no longer needed, and lingers or is leaving.
    Stopping,
    /// Its latest attempt failed, for the reason in `last_error`.
    Failing,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = SensorHolder)]
pub struct Holder {
    #[schema(value_type = u64)]
    pub id: ContractId,
    pub name: String,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = Sensor)]
pub struct SensorView {
    #[schema(value_type = u64)]
    pub id: SensorId,
    /// Without its secrets.
    #[serde(flatten)]
    pub spec: SensorSpec,
    /// It is set in the settings file, and can be changed only there.
    pub from_config: bool,
    pub state: SensorState,
    pub event_types: Vec<String>,
    /// The first 100 of the contracts that use its events, directly or through `KEPT`.
    pub held_by: Vec<Holder>,
    /// How many contracts do.
    pub references: usize,
    /// How often a polled sensor reads at present.
    pub effective_interval: Option<Millis>,
    pub last_value: Option<String>,
    /// When the last value was read.
    pub last_seen: Option<Time>,
    /// When it last read anything, since Sentinel's start.
    pub last_heard: Option<Time>,
    /// Why that gave no event, if it gave none.
    pub passed_over: Option<String>,
    /// What is probably set up wrongly.
    pub warning: Option<String>,
    /// It stays after the sensor has recovered.
    pub last_error: Option<String>,
    /// This and `events_reported` count from Sentinel's start.
    pub restarts: u64,
    pub events_reported: u64,
    /// The process of a command.
    pub pid: Option<u32>,
    /// The library through which a pin is read.
    pub backend: Option<Backend>,
}

impl SensorView {
    pub(super) fn of(sensor: &Sensor, subscription: Option<SubscriptionState>) -> Self {
        let mut health = sensor.health.lock().clone();
        let warning = sensor.warning();
        let plan = sensor.plan.borrow();
        if subscription == Some(SubscriptionState::Refused) {
            health.last_error =
                Some("The broker refused the subscription. Check its access rules.".to_owned());
        }
        let holders = plan.demand.holders.iter().take(HOLDERS_SHOWN);
        Self {
            id: sensor.id,
            spec: plan.spec.without_secrets(),
            from_config: sensor.from_config,
            state: state(&plan, &health, subscription),
            event_types: (plan.spec.event_types().into_iter())
                .map(|own| {
                    if plan.spec.mapping.device_from.is_some() {
                        format!("{{device}}:{own}")
                    } else {
                        own.to_owned()
                    }
                })
                .collect(),
            held_by: holders
                .map(|one| Holder { id: one.id, name: one.spec.name.clone() })
                .collect(),
            references: plan.demand.holders.len(),
            effective_interval: plan.demand.interval,
            last_value: health.last_value,
            last_seen: health.last_seen,
            last_heard: health.last_heard,
            passed_over: health.passed_over.map(|why| why.to_string()),
            warning,
            last_error: health.last_error,
            restarts: health.restarts,
            events_reported: health.events,
            pid: health.pid,
            backend: health.backend,
        }
    }
}

fn state(plan: &Plan, health: &Health, subscription: Option<SubscriptionState>) -> SensorState {
    match subscription {
        Some(SubscriptionState::Active) => SensorState::Running,
        Some(SubscriptionState::Waiting) => SensorState::Waiting,
        Some(SubscriptionState::Refused) => SensorState::Failing,
        None if !plan.spec.enabled => SensorState::Disabled,
        None if !plan.demand.runs && health.pid.is_some() => SensorState::Stopping,
        None if !plan.demand.runs => SensorState::Idle,
        None if health.failing => SensorState::Failing,
        None if !health.active => SensorState::Waiting,
        None => SensorState::Running,
    }
}
