//! Values as spreadsheets in any country write them.

use unicode_normalization::UnicodeNormalization;

use super::conventions::{Fault, Question};
use super::options::Decimal;
use crate::model::{Invalid, text};

const NO_VALUE: [&str; 7] = ["", "-", "null", "none", "n/a", "na", "nan"];

/// Learns the file's decimal mark from a number that has only one reading.
pub fn read_value(written: &str, decimal: &mut Option<Decimal>) -> Result<Option<f64>, Fault> {
    if NO_VALUE.iter().any(|word| word.eq_ignore_ascii_case(written)) {
        return Ok(None);
    }
    let plain = with_plain_sign(written);
    let shown = text::shorten(written, 60);
    match (read(&plain, '.', ','), read(&plain, ',', '.'), *decimal) {
        (Some(point), Some(comma), None) if point != comma => {
            let message = format!(
                "The value {shown} could be {point} or {comma}, and no row settles it. Say which with --decimal point or --decimal comma."
            );
            Err(Fault::Unsettled(Question::Decimal, Invalid::field("decimal", message)))
        }
        (Some(_), Some(comma), Some(Decimal::Comma)) => Ok(Some(comma)),
        (Some(point), Some(_), _) => Ok(Some(point)),
        (None, None, _) => {
            let message = format!(
                "The value \"{shown}\" is not a number. Write it like 21.5, or leave values out with --value-column none."
            );
            Err(Invalid::field("value_column", message).into())
        }
        (point, comma, _) => {
            decimal.get_or_insert(if point.is_some() { Decimal::Point } else { Decimal::Comma });
            Ok(point.or(comma))
        }
    }
}

/// ASCII digits and spaces, with any minus in front: accountants write `(5)` and `5-`.
fn with_plain_sign(written: &str) -> String {
    let plain: String =
        written.nfkc().map(|c| if matches!(c, '−' | '–') { '-' } else { c }).collect();
    let bracketed = plain.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    bracketed.or(plain.strip_suffix('-')).map_or(plain.clone(), |number| format!("-{number}"))
}

fn read(written: &str, mark: char, grouping: char) -> Option<f64> {
    let (whole, fraction) = written.split_once(mark).unwrap_or((written, ""));
    let is_gap = |c: char| c == grouping || matches!(c, ' ' | '\'' | '’');
    let mut groups = whole.split(is_gap);
    let first = groups.next()?.trim_start_matches(['-', '+']);
    let is_group =
        |group: &str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
    let grouped_well =
        (1..=3).contains(&first.len()) && !first.starts_with('0') && groups.all(is_group);
    if whole.contains(is_gap) && !grouped_well {
        return None;
    }
    let point = if written.contains(mark) { "." } else { "" };
    let number: f64 = format!("{}{point}{fraction}", whole.replace(is_gap, "")).parse().ok()?;
    number.is_finite().then_some(number)
}
