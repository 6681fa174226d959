//! Sensors and their supervisor.
