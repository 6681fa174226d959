//! Sends log lines to the journal, or to standard error.

use std::fmt;
use std::io::IsTerminal;

use tracing::Level;
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::prelude::*;

pub fn start(level: Level) {
    let journal = (!std::io::stderr().is_terminal())
        .then(tracing_journald::layer)
        .and_then(Result::ok)
        .map(|layer| {
            let priorities = PriorityMappings {
                info: Priority::Informational,
                debug: Priority::Debug,
                ..PriorityMappings::new()
            };
            layer
                .with_field_prefix(None)
                .with_syslog_identifier("sentinel".to_owned())
                .with_priority_mappings(priorities)
        });
    // Under systemd, standard error leads to the journal too and would double every line.
    let is_doubled = journal.is_some() && is_stderr_the_journal();
    let stderr = (!is_doubled).then(|| {
        tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_target(false)
            .with_timer(local_time as fn(&mut Writer<'_>) -> fmt::Result)
            .log_internal_errors(false)
    });
    // Libraries log addresses and payloads, which may hold secrets.
    let ours = Targets::new().with_target("sentinel", level);
    tracing_subscriber::registry().with(ours).with(journal).with(stderr).init();
}

/// The variable alone proves nothing, as a shell inherits it from its desktop.
fn is_stderr_the_journal() -> bool {
    let stream =
        rustix::fs::fstat(std::io::stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stream
        .is_ok_and(|stream| std::env::var("JOURNAL_STREAM").is_ok_and(|journal| journal == stream))
}

fn local_time(line: &mut Writer<'_>) -> fmt::Result {
    write!(line, "{}", jiff::ZonedDateTime::now().strftime("%Y-%m-%d %H:%M:%S%.3f"))
}
