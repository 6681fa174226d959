//! The one queue and the one writer, through which every change goes.
