//! Something for one instance to do.

use crate::model::{InstanceId, Time};

/// An instance's place among all of them. It is used again once the instance is gone.
pub type Slot = usize;

/// By rank, so that a contract which `KEPT` names goes first. Then timers come before events.
pub type Turn = (usize, Option<usize>, InstanceId, Call);

/// An event that ends one wait and starts the next does so in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Timer(Time),
    /// The event may change a guard, or a standing rule's terms.
    Step,
    Goal,
    Trigger,
    /// The event may be a new device's. This is seen to before any call is made.
    Join,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Call {
    pub role: Role,
    pub slot: Slot,
    /// A place in the judge's `causes`.
    pub cause: Option<usize>,
}
