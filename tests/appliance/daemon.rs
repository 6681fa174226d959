//! Starting, stopping, logging and liveness.
