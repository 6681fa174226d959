//! Judging files offline.
