//! Events in and violations out, through real brokers.
