//! Reads Tasmota's two announcements of a device.

use serde_json::Value;

use super::device::{Device, Meaning, Place};

const UNITS: [(&str, &str); 9] = [
    ("Temperature", "°C"),
    ("DewPoint", "°C"),
    ("Humidity", "%"),
    ("Pressure", "hPa"),
    ("Power", "W"),
    ("Voltage", "V"),
    ("Current", "A"),
    ("Total", "kWh"),
    ("Illuminance", "lx"),
];

pub fn device(mac: &str, config: &Value, sensors: &Value) -> Device {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let topic = |prefix: usize, last: &str| {
        let id = mac.get(mac.len().saturating_sub(6)..).unwrap_or_default();
        let full = text(&config["ft"])
            .replace("%prefix%", &text(&config["tp"][prefix]))
            .replace("%topic%", &text(&config["t"]));
        format!(
            "{}/{last}",
            full.replace("%hostname%", &text(&config["hn"]))
                .replace("%id%", id)
                .trim_end_matches('/')
        )
    };
    let title = [&config["dn"], &config["fn"][0]]
        .map(text)
        .into_iter()
        .find(|name| !["", "Tasmota"].contains(&name.as_str()));
    let mut device = Device {
        id: mac.to_owned(),
        title: title.unwrap_or(text(&config["t"])),
        via: "tasmota".to_owned(),
        model: config["md"].as_str().map(str::to_owned),
        ..Device::default()
    };
    let used = |key: &str| {
        (1..)
            .zip(config[key].as_array().into_iter().flatten())
            .filter(|(_, kind)| kind.as_i64() > Some(0))
            .map(|(number, _)| number)
            .collect::<Vec<u32>>()
    };
    let relays = used("rl");
    for number in &relays {
        let power = if relays == [1] { "POWER".to_owned() } else { format!("POWER{number}") };
        let meaning =
            Meaning::of_binary("switch", [&config["state"][1], &config["state"][0]].map(text));
        device.add(&topic(1, &power), Place::Whole, meaning, &format!("l{number}"));
    }
    for number in used("btn") {
        device.add(
            &topic(1, "RESULT"),
            Place::Field(format!("Button{number}.Action")),
            Meaning::Button,
            &format!("l{number}"),
        );
    }
    for (sensor, readings) in sensors["sn"].as_object().into_iter().flatten() {
        for (name, sample) in readings.as_object().into_iter().flatten() {
            let unit = UNITS.iter().find(|(own, _)| own == name).map(|(_, unit)| *unit);
            let meaning = Meaning::of_number(if name == "Total" { "energy" } else { name }, unit);
            let mut add = |path, gang: &str| {
                device.add(&topic(2, "SENSOR"), Place::Field(path), meaning.clone(), gang)
            };
            match sample {
                Value::Array(channels) => (0..channels.len()).for_each(|place| {
                    add(format!("{sensor}.{name}.{place}"), &format!("l{}", place + 1))
                }),
                Value::Number(_) | Value::Null => add(format!("{sensor}.{name}"), sensor),
                _ => {}
            }
        }
    }
    let availability =
        Meaning::of_binary("availability", [&config["onln"], &config["ofln"]].map(text));
    device.add(&topic(2, "LWT"), Place::Whole, availability, "link");
    device
}
