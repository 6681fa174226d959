//! Moves a running appliance to another machine.
