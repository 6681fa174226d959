//! Reads one message of Home Assistant's discovery, which describes one entity or one device.

use serde_json::Value;

use super::device::{Device, Meaning, Place};
use super::template;

/// What these gateways hear may be anyone's.
const RADIO_TOPICS: [&str; 3] = ["bttomqtt", "433tomqtt", "rtl_433"];

/// An entity's keys, and those that it shares with the rest of its device.
#[derive(Clone, Copy)]
struct Config<'a>(&'a Value, &'a Value);

impl<'a> Config<'a> {
    /// By a key's full name or its abbreviation.
    fn get(self, names: [&str; 2]) -> Option<&'a Value> {
        [self.0, self.1].into_iter().find_map(|keys| {
            names.iter().find_map(|name| keys.get(name).filter(|value| !value.is_null()))
        })
    }

    fn text(self, names: [&str; 2]) -> Option<&'a str> {
        self.get(names)?.as_str()
    }

    fn topic(self, names: [&str; 2]) -> Option<String> {
        let (topic, base) = (self.text(names)?, self.text(["~", "~"]).unwrap_or("~"));
        Some(match (topic.strip_prefix('~'), topic.strip_suffix('~')) {
            (Some(rest), _) => format!("{base}{rest}"),
            (_, Some(rest)) => format!("{rest}{base}"),
            _ => topic.to_owned(),
        })
    }

    fn value(self, names: [&str; 2], usual: &str) -> String {
        self.get(names).map_or(usual.to_owned(), Value::to_string)
    }
}

/// Nothing for a device that Zigbee2MQTT lists itself.
pub fn device(component: &str, object: &str, json: &Value) -> Option<Device> {
    let config = Config(json, &Value::Null);
    let about = Config(config.get(["device", "dev"]).unwrap_or(&Value::Null), &Value::Null);
    let ids = about
        .get(["identifiers", "ids"])
        .or(about.get(["connections", "cns"]))
        .or(config.get(["unique_id", "uniq_id"]));
    let id = ids
        .map(|ids| ids.get(0).unwrap_or(ids))
        .map_or(object.to_owned(), |id| id.as_str().map_or(id.to_string(), str::to_owned));
    if id.starts_with("zigbee2mqtt_") {
        return None;
    }
    let title =
        about.text(["name", "name"]).or(config.text(["name", "name"])).unwrap_or(object).to_owned();
    let mut device = Device {
        id,
        title,
        via: "home_assistant".to_owned(),
        model: about.text(["model", "mdl"]).map(str::to_owned),
        ..Device::default()
    };
    match config
        .get(["components", "cmps"])
        .and_then(Value::as_object)
        .filter(|_| component == "device")
    {
        None => add(&mut device, component, object, config),
        Some(parts) => parts.iter().for_each(|(object, part)| {
            add(
                &mut device,
                Config(part, &Value::Null).text(["platform", "p"]).unwrap_or_default(),
                object,
                Config(part, json),
            );
        }),
    }
    if let Some(topic) = config.topic(["availability_topic", "avty_t"]) {
        let values = [
            config.value(["payload_available", "pl_avail"], "online"),
            config.value(["payload_not_available", "pl_not_avail"], "offline"),
        ];
        device.add(&topic, Place::Whole, Meaning::of_binary("availability", values), "link");
    }
    device.is_passer_by = device
        .signals
        .iter()
        .any(|one| RADIO_TOPICS.iter().any(|radio| one.topic.to_lowercase().contains(radio)));
    Some(device)
}

fn add(device: &mut Device, component: &str, object: &str, config: Config<'_>) {
    let Some(topic) = config.topic(["state_topic", "stat_t"]) else { return };
    let (class, name) =
        (config.text(["device_class", "dev_cla"]), config.0["name"].as_str().unwrap_or(object));
    if class == Some("signal_strength")
        || config.text(["entity_category", "ent_cat"]) == Some("config")
    {
        return;
    }
    let [on, off] = [
        config.value(["payload_on", "pl_on"], "ON"),
        config.value(["payload_off", "pl_off"], "OFF"),
    ];
    let unit = config.text(["unit_of_measurement", "unit_of_meas"]);
    let (meaning, mut place) = match component {
        // Here a lock that is on is unlocked.
        "binary_sensor" if class == Some("lock") => {
            (Meaning::of_binary("lock", [off, on]), Place::Whole)
        }
        "binary_sensor" => (Meaning::of_binary(class.unwrap_or(name), [on, off]), Place::Whole),
        "switch" | "light" => {
            let values = [
                config.value(["state_on", "stat_on"], &on),
                config.value(["state_off", "stat_off"], &off),
            ];
            (Meaning::of_binary(component, values), Place::Field("state".to_owned()))
        }
        "lock" => {
            let values = [
                config.value(["state_locked", "stat_locked"], "LOCKED"),
                config.value(["state_unlocked", "stat_unlocked"], "UNLOCKED"),
            ];
            (Meaning::of_binary("lock", values), Place::Whole)
        }
        "sensor" if class.or(unit).is_some() => {
            (Meaning::of_number(class.unwrap_or(name), unit), Place::Whole)
        }
        "event" => (Meaning::Button, Place::Field("event_type".to_owned())),
        _ => return,
    };
    if let Some(source) = config
        .text(["value_template", "val_tpl"])
        .or(config.text(["state_value_template", "stat_val_tpl"]))
    {
        if let Err(why) = template::check(source) {
            device.problem = Some(format!("The template of one signal cannot be run: {why}."));
            return;
        }
        place = Place::Template(source.to_owned());
    }
    device.add(&topic, place, meaning, name);
}
