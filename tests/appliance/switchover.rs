//! Moving to a new appliance.
