//! Fills in a contract's `violation_message`.

use super::Calendar;
use crate::model::{Time, Verdict, VerdictKind, text};

/// A filled-in message is cut to this many bytes.
const LONGEST_MESSAGE: usize = 8 * 1024;

/// Fills in the placeholders in one pass, so that what they stand for stays plain text.
pub fn fill_message(template: &str, verdict: &Verdict, calendar: &Calendar, now: Time) -> String {
    let mut pieces = template.split('{');
    let mut out = String::from(pieces.next().unwrap_or_default());
    let trigger = verdict.trigger.as_ref();
    let untriggered =
        if verdict.kind == VerdictKind::Open { "the scheduled check" } else { "the clock" };
    for piece in pieces {
        let (name, rest) = piece.split_once('}').unwrap_or_default();
        match name {
            _ if out.len() > LONGEST_MESSAGE => break,
            "contract" => out.push_str(&verdict.contract),
            "device" if verdict.device.is_some() => out.extend(verdict.device.as_deref()),
            "because" => out.push_str(&verdict.because),
            "time" => calendar.push_time(&mut out, verdict.at, calendar.date(now)),
            "trigger" => out.push_str(trigger.map_or(untriggered, |t| &t.event_type)),
            "value" => out.extend(trigger.and_then(|t| t.value).map(|value| value.to_string())),
            _ => {
                out.extend(["{", piece]);
                continue;
            }
        }
        out.push_str(rest);
    }
    if out.len() > LONGEST_MESSAGE {
        text::shorten(&out, LONGEST_MESSAGE).into_owned()
    } else {
        out
    }
}
