//! `sentinel status`.

use std::process::ExitCode;

use reqwest::Method;
use serde_json::Value;

use super::client::{Client, ClientArgs};
use super::failure::Failure;
use super::options::Format;
use super::output::print;
use crate::model::text::counted;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Lines to read, or the API's JSON
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    client: ClientArgs,
}

pub async fn run(args: Args) -> Result<ExitCode, Failure> {
    let client = Client::new(&args.client)?;
    let status: Value = client.json(client.request(Method::GET, "status")).await?;
    match args.format {
        Format::Json => print(format_args!("{status:#}")),
        Format::Text => print(lines(&status).join("\n")),
    }
}

/// Read loosely, since the appliance may be of another version.
fn lines(status: &Value) -> Vec<String> {
    let (clock, intake) = (&status["clock"], &status["intake"]);
    let megabytes = status["disk_bytes"].as_f64().unwrap_or_default() / 1e6;
    let synchronised =
        if clock["synchronised"] == true { "synchronised" } else { "not synchronised" };
    let mut lines = vec![
        format!("Sentinel {}", shown(&status["version"])),
        format!(
            "Store    {}, {}, {megabytes:.1} MB",
            counted(&status["contracts"], "contract"),
            counted(&status["events_stored"], "event")
        ),
        format!(
            "Written  {:.0} MB a day by Sentinel, and {:.0} MB a day by all programs",
            status["bytes_written_a_day"].as_f64().unwrap_or_default() / 1e6,
            status["disk_bytes_written_a_day"].as_f64().unwrap_or_default() / 1e6
        ),
        format!("Intake   {}", shown(intake.get("reason").unwrap_or(&intake["state"]))),
        format!(
            "Clock    {} in {}, {synchronised}",
            shown(&clock["now"]),
            shown(&clock["time_zone"])
        ),
        format!("Broker   {}", broker(&status["mqtt"])),
        "Workers".to_owned(),
    ];
    lines.extend(items(&status["workers"]).iter().map(worker));
    let sensors = items(&status["sensors"]);
    lines.push(if sensors.is_empty() { "Sensors  none" } else { "Sensors" }.to_owned());
    lines.extend(sensors.iter().map(sensor));
    lines
}

fn broker(mqtt: &Value) -> String {
    let connected = if mqtt["connected"] == true { "connected" } else { "not connected" };
    let mut facts = vec![shown(&mqtt["broker"]), connected.to_owned()];
    facts.extend(details(
        mqtt,
        &[
            ("builtin", "built in on"),
            ("unreadable", "unreadable"),
            ("dropped", "dropped"),
            ("last_error", "last error:"),
        ],
    ));
    facts.join(", ")
}

fn worker(worker: &Value) -> String {
    let [name, position, backlog, last_run] =
        ["name", "position", "backlog", "last_run"].map(|key| shown(&worker[key]));
    format!("  {name:<20} at {position}, backlog {backlog}, last run {last_run}")
}

fn sensor(sensor: &Value) -> String {
    let mut facts = vec![shown(&sensor["kind"]), shown(&sensor["state"])];
    let holders: Vec<_> =
        items(&sensor["held_by"]).iter().map(|holder| shown(&holder["name"])).collect();
    if !holders.is_empty() {
        facts.push(format!("held by {}", holders.join(" and ")));
    }
    facts.extend(details(
        sensor,
        &[
            ("backend", "through"),
            ("effective_interval", "every"),
            ("pid", "process"),
            ("last_value", "last value"),
            ("restarts", "restarts"),
            ("last_error", "last error:"),
        ],
    ));
    format!("  {:<20} {}", shown(&sensor["name"]), facts.join(", "))
}

/// Each field that is neither absent nor zero, after its label.
fn details<'a>(object: &'a Value, labels: &'a [(&str, &str)]) -> impl Iterator<Item = String> + 'a {
    let present = labels.iter().filter(|(key, _)| !object[key].is_null() && object[key] != 0);
    present.map(|(key, label)| format!("{label} {}", shown(&object[key])))
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// A device's text must not steer the terminal.
fn shown(value: &Value) -> String {
    match value {
        Value::Null => "never".into(),
        Value::String(text) => text.replace(char::is_control, " "),
        other => other.to_string(),
    }
}
