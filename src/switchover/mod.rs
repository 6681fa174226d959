//! Moves a running appliance to a new one, as a two-phase commit that the old one leads.
//!
//! 1. The old one makes an offer, which the new one checks.
//! 2. It sends its history in parts while it still runs, and the new one builds a store aside.
//! 3. It pauses and sends the rest. The new one parks that store on disk, and confirms its reach.
//! 4. It writes the file that retires it. **This is the commit point.**
//! 5. It shows the new one a ticket that it has kept secret until now, and the new one restarts
//!    on the parked store. This step can be repeated, by anyone who has the ticket.

mod arrival;
mod departure;
mod error;
mod messages;
mod remote;
mod retirement;
mod state;

pub use error::SwitchoverError;
pub use messages::{Acceptance, Commitment, Offer, Order, Progress, Takeover};
pub use remote::Remote;
pub use retirement::{Retirement, retirement};
pub use state::Switchover;
