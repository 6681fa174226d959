//! Reads Zigbee2MQTT's list of devices.

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::device::{Device, Meaning, Place};

const PUBLISHED: u8 = 1;
const SETTABLE: u8 = 2;
/// These are read even where a device calls them a setting.
const ALWAYS: [&str; 7] = [
    "contact",
    "water_leak",
    "occupancy",
    "presence",
    "temperature",
    "local_temperature",
    "battery",
];

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry<'a> {
    ieee_address: String,
    friendly_name: String,
    r#type: String,
    disabled: bool,
    #[serde(borrow)]
    definition: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Definition {
    vendor: Option<String>,
    model: Option<String>,
    exposes: Vec<Expose>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Expose {
    r#type: String,
    name: Option<String>,
    property: Option<String>,
    endpoint: Option<String>,
    access: u8,
    category: Option<String>,
    unit: Option<String>,
    value_on: Value,
    value_off: Value,
    features: Vec<Expose>,
}

pub fn devices(base: &str, payload: &[u8]) -> Result<Vec<Device>, serde_json::Error> {
    let entries: Vec<Entry<'_>> = serde_json::from_slice(payload)?;
    let listed = entries.into_iter().filter(|entry| {
        entry.r#type != "Coordinator" && !entry.disabled && !entry.ieee_address.is_empty()
    });
    Ok(listed.map(|entry| device(base, entry)).collect())
}

fn device(base: &str, entry: Entry<'_>) -> Device {
    let topic = format!("{base}/{}", entry.friendly_name);
    let mut device = Device {
        id: entry.ieee_address,
        title: entry.friendly_name,
        via: "zigbee2mqtt".to_owned(),
        filter: Some(format!("{base}/#")),
        topic: Some(topic.clone()),
        ..Device::default()
    };
    match entry.definition.map(|json| serde_json::from_str::<Definition>(json.get())) {
        None => device.problem = Some("Zigbee2MQTT does not know this model yet.".to_owned()),
        Some(Err(error)) => {
            device.problem = Some(format!("Its definition cannot be read: {error}."))
        }
        Some(Ok(Definition { vendor, model, exposes })) => {
            device.model =
                model.map(|model| vendor.into_iter().chain([model]).collect::<Vec<_>>().join(" "));
            let leaves = exposes.iter().flat_map(|one| {
                let features = one.features.iter().filter(|_| one.r#type != "composite");
                features.map(|feature| (one.r#type.as_str(), feature)).chain([("", one)])
            });
            let mut leaves: Vec<_> = leaves.collect();
            // So that these get the plain names, and are never the ones left out.
            leaves.sort_by_key(|(_, one)| {
                ALWAYS
                    .iter()
                    .position(|name| one.name.as_deref() == Some(name))
                    .unwrap_or(ALWAYS.len())
            });
            leaves.into_iter().for_each(|(parent, one)| add(&mut device, &topic, parent, one));
        }
    }
    let availability = Meaning::of_binary("availability", ["online", "offline"].map(str::to_owned));
    device.add(
        &format!("{topic}/availability"),
        Place::Field("state".to_owned()),
        availability,
        "link",
    );
    device
}

fn add(device: &mut Device, topic: &str, parent: &str, expose: &Expose) {
    let (Some(name), Some(property)) = (expose.name.as_deref(), &expose.property) else { return };
    let is_state = name == "state" && ["switch", "light", "lock"].contains(&parent);
    let is_setting = expose.access & SETTABLE != 0
        || expose.category.as_deref() == Some("config")
        || name == "linkquality";
    if expose.access & PUBLISHED == 0 || (is_setting && !is_state && !ALWAYS.contains(&name)) {
        return;
    }
    let meaning = match expose.r#type.as_str() {
        "binary" => Meaning::of_binary(
            if is_state { parent } else { name },
            [&expose.value_on, &expose.value_off].map(Value::to_string),
        ),
        "numeric" => Meaning::of_number(name, expose.unit.as_deref()),
        "enum" if name == "action" => Meaning::Button,
        _ => return,
    };
    device.add(
        topic,
        Place::Field(property.clone()),
        meaning,
        expose.endpoint.as_ref().unwrap_or(property),
    );
}
