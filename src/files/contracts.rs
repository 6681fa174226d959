//! Reads a file of contracts.

use std::collections::{BTreeMap, VecDeque};
use std::io::{Read, Seek};

use encoding_rs::WINDOWS_1252;
use serde_json::{Map, Value};

use super::columns::Columns;
use super::dates;
use super::decode::{Text, at_line, encoding_of};
use super::json::{self, Object};
use super::options::ReadOptions;
use crate::language::{Rule, parse_contract};
use crate::model::{
    ContractSpec, FieldType, Invalid, TimeZone, from_json, limits, text, with_zone,
};

/// The keys under which a list of contracts may be wrapped, as the API wraps it.
const LIST_KEYS: [&str; 2] = ["items", "contracts"];
/// What people call the rule. The reader then says which is right.
const RULE_KEYS: [&str; 3] = ["conditions", "condition", "rule"];

/// Whether the file is of contracts rather than events, going by its first object.
pub fn holds_contracts(
    source: &mut (impl Read + Seek),
    options: &ReadOptions,
) -> Result<bool, Invalid> {
    let encoding = encoding_of(source, options.encoding.as_deref())?;
    let mut text = Text::new(source, encoding)?;
    if !json::is_json(&mut text)? {
        return Ok(false);
    }
    let mut has_rule = false;
    // Any refusal is left for the reader that is chosen to explain.
    let _ = json::read_objects(&mut text, &mut |_, object| {
        let first = members(object?)?.into_iter().next().unwrap_or_default();
        let keys: Vec<&str> =
            first.as_object().into_iter().flatten().map(|(key, _)| &**key).collect();
        let has = |key| keys.contains(&key);
        // A log may have `conditions` too, and a contract's `start_time` and `name` pass for a log's.
        has_rule = match Columns::find(&keys, options) {
            Ok(_) => has("conditions") && has("name"),
            Err(_) => RULE_KEYS.into_iter().any(has),
        } && !has("event_type");
        Err(Invalid::new("One object is enough."))
    });
    Ok(has_rule)
}

/// Reads an array of contracts, or one, and checks each by itself. Local times are in `zone`.
pub fn read_contracts(
    source: &mut (impl Read + Seek),
    options: &ReadOptions,
    zone: &TimeZone,
) -> Result<Vec<(ContractSpec, Rule)>, Invalid> {
    // `check` has one --encoding, for a log in a code page. The contracts beside it are seldom so.
    let encoding = match encoding_of(source, None) {
        Ok(unicode) if unicode != WINDOWS_1252 => unicode,
        _ => encoding_of(source, options.encoding.as_deref())?,
    };
    let mut text = Text::new(source, encoding)?;
    if !json::is_json(&mut text)? {
        let fault = if text.unread().is_empty() { "The file is empty" } else { "This is not JSON" };
        return Err(text.refusal(format!(
            "{fault}. Write contracts like [{{\"name\": \"Exercise first\", \"conditions\": \"gaming AFTER exercise TODAY\"}}]."
        )));
    }
    let mut contracts = Vec::new();
    let mut lines_of_names = BTreeMap::new();
    json::read_objects(&mut text, &mut |line, object| {
        for written in object.and_then(members).map_err(|refusal| at_line(line, refusal))? {
            let (spec, rule) =
                contract(written, options, zone).map_err(|refusal| at_line(line, refusal))?;
            let fault = match lines_of_names.insert(spec.name.clone(), line) {
                Some(first) => format!(
                    "The name \"{}\" is already used on line {first}. Give each contract its own.",
                    spec.name
                ),
                None if contracts.len() == limits::CONTRACTS => {
                    format!("There may be {} contracts. Leave some out.", limits::CONTRACTS)
                }
                None => {
                    contracts.push((spec, rule));
                    continue;
                }
            };
            return Err(at_line(line, Invalid::field("name", fault)));
        }
        Ok(())
    })?;
    Ok(contracts)
}

/// The object itself, or the contracts that it wraps.
fn members(Object(members): Object<'_>) -> Result<Vec<Value>, Invalid> {
    let mut object = Map::new();
    for (key, value) in members {
        object.insert(key.0.into_owned(), from_json(value.get().as_bytes())?);
    }
    let list_key = LIST_KEYS.into_iter().find(|key| object.get(*key).is_some_and(Value::is_array));
    Ok(match list_key.and_then(|key| object.remove(key)) {
        Some(Value::Array(list)) => list,
        _ => vec![Value::Object(object)],
    })
}

fn contract(
    mut written: Value,
    options: &ReadOptions,
    zone: &TimeZone,
) -> Result<(ContractSpec, Rule), Invalid> {
    let name = text::optional(written.get("name").and_then(Value::as_str));
    let read = || {
        respell(&mut written, options, zone)?;
        parse_contract(with_zone(zone, || ContractSpec::from_json(written))?)
    };
    read().map_err(|refusal| match name {
        Some(name) => refusal.at(format_args!("Contract \"{}\"", text::shorten(&name, 60))),
        None => refusal,
    })
}

/// Brings keywords and times from the forms that files may have to those of the API.
fn respell(written: &mut Value, options: &ReadOptions, zone: &TimeZone) -> Result<(), Invalid> {
    for (field, field_type) in ContractSpec::FIELDS {
        let Some(Value::String(text)) = written.get_mut(field) else { continue };
        if *field_type == FieldType::Keyword {
            *text = text.trim().to_lowercase();
        } else if *field_type == FieldType::Time && dates::has_date(text.trim()) {
            let read = dates::read_lone_time(text, options, zone)
                .map_err(|refusal| refusal.at(format_args!("`{field}`")))?;
            *text = read.written(&TimeZone::UTC).to_string();
        }
    }
    Ok(())
}

/// Puts each contract after those that it names with `KEPT`. Any in a cycle come last.
pub fn in_saving_order(contracts: Vec<(ContractSpec, Rule)>) -> Vec<ContractSpec> {
    let places: BTreeMap<&str, usize> =
        contracts.iter().map(|(spec, _)| spec.name.as_str()).zip(0..).collect();
    let mut named_by = vec![Vec::new(); contracts.len()];
    let mut waiting_for = vec![0_usize; contracts.len()];
    for (place, (_, rule)) in contracts.iter().enumerate() {
        for named in rule.kept_names().into_iter().filter_map(|name| places.get(name)) {
            named_by[*named].push(place);
            waiting_for[place] += 1;
        }
    }
    let mut ready: VecDeque<usize> =
        (0..contracts.len()).filter(|place| waiting_for[*place] == 0).collect();
    let mut left: Vec<Option<ContractSpec>> =
        contracts.into_iter().map(|(spec, _)| Some(spec)).collect();
    let mut ordered = Vec::new();
    while let Some(place) = ready.pop_front() {
        ordered.extend(left[place].take());
        for other in &named_by[place] {
            waiting_for[*other] -= 1;
            if waiting_for[*other] == 0 {
                ready.push_back(*other);
            }
        }
    }
    ordered.extend(left.into_iter().flatten());
    ordered
}
