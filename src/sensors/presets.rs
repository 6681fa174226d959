//! Mappings for common devices, to start from.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::model::{Invalid, text};

#[derive(Debug, Clone, Copy)]
pub struct Preset {
    pub key: &'static str,
    pub title: &'static str,
    pub help: &'static str,
    /// A name that suits the device.
    pub example: &'static str,
    /// JSON, in which `{name}` stands for the sensor's name as one word, and `"{written}"` for it as it is.
    template: &'static str,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct PresetView {
    pub key: &'static str,
    pub title: &'static str,
    pub help: &'static str,
    /// A whole sensor, with an example for a name.
    #[schema(value_type = Object)]
    pub definition: Value,
}

impl Preset {
    pub fn find(key: &str) -> Result<&'static Self, Invalid> {
        PRESETS.iter().find(|preset| preset.key == key).ok_or_else(|| {
            let keys = || PRESETS.iter().map(|preset| preset.key);
            let cure = match text::closest(key, keys()) {
                Some(likely) => format!("Did you mean `{likely}`?"),
                None => format!("The presets are {}.", keys().collect::<Vec<_>>().join(", ")),
            };
            Invalid::field(
                "preset",
                format!("There is no preset `{}`. {cure}", text::shorten(key, 60)),
            )
        })
    }

    /// A whole sensor called `name`, whose topic and events are named after it.
    pub fn definition(&self, name: &str) -> Value {
        let word = super::mapping::device_name(name);
        let written = Value::from(name.trim()).to_string();
        let json = self.template.replace("{name}", &word).replace("\"{written}\"", &written);
        let mut keys: serde_json::Map<_, _> = serde_json::from_str(&json).unwrap_or_default();
        keys.entry("kind").or_insert("mqtt".into());
        keys.insert("name".to_owned(), name.into());
        keys.into()
    }

    /// As [`Preset::definition`], with the likeliest topic, for someone who sees it before saving.
    /// A definition that names the preset keeps the topic that it has always had.
    pub fn draft(&self, name: &str) -> Value {
        let mut definition = self.definition(name);
        let (word, title) = (super::mapping::device_name(name), name.trim());
        let topic = definition["topic"].as_str().unwrap_or_default();
        if let Some(rest) = topic
            .strip_prefix(&format!("zigbee2mqtt/{word}"))
            .filter(|_| !title.contains(['+', '#']))
        {
            definition["topic"] = format!("zigbee2mqtt/{title}{rest}").into();
        } else if self.key == "home_assistant_state" {
            let (domain, object) = title.split_once('.').unwrap_or(("switch", title));
            let [domain, object] = [domain, object].map(super::mapping::device_name);
            definition["topic"] = format!("homeassistant/{domain}/{object}/state").into();
        }
        definition
    }

    pub fn view(&self) -> PresetView {
        PresetView {
            key: self.key,
            title: self.title,
            help: self.help,
            definition: self.definition(self.example),
        }
    }
}

pub const PRESETS: &[Preset] = &[
    Preset {
        key: "zigbee2mqtt_contact",
        title: "Zigbee2MQTT: door or window contact",
        help: "Reports opening and closing. The device says false for open.",
        example: "door",
        template: r#"{"topic": "zigbee2mqtt/{name}", "field": "contact",
            "map": {"false": "{name}:open", "true": "{name}:closed"}}"#,
    },
    Preset {
        key: "zigbee2mqtt_occupancy",
        title: "Zigbee2MQTT: motion sensor",
        help: "Reports when motion starts, and when the room is clear again.",
        example: "hall",
        template: r#"{"topic": "zigbee2mqtt/{name}", "field": "occupancy",
            "map": {"true": "{name}:motion", "false": "{name}:clear"}}"#,
    },
    Preset {
        key: "zigbee2mqtt_button",
        title: "Zigbee2MQTT: button",
        help: "Reports each press. Use the device's own topic, and not its /action copy.",
        example: "button",
        template: r#"{"topic": "zigbee2mqtt/{name}", "field": "action", "when": "every",
            "map": {"single": "{name}:press", "on": "{name}:press", "double": "{name}:double",
                "hold": "{name}:hold", "long": "{name}:hold"}}"#,
    },
    Preset {
        key: "zigbee2mqtt_reading",
        title: "Zigbee2MQTT: temperature or another number",
        help: "Reports a reading as the event's value, when it has moved enough.",
        example: "freezer",
        template: r#"{"topic": "zigbee2mqtt/{name}", "field": "temperature",
            "event": "{name}:temp", "min_change": 0.5}"#,
    },
    Preset {
        key: "zigbee2mqtt_availability",
        title: "Zigbee2MQTT: is a device reachable?",
        help: "Reports a device dropping off the network and coming back.",
        example: "door",
        template: r#"{"topic": "zigbee2mqtt/{name}/availability", "field": "state",
            "map": {"online": "{name}:online", "offline": "{name}:offline"}}"#,
    },
    Preset {
        key: "tasmota_switch",
        title: "Tasmota: plug or relay",
        help: "Reports switching on and off. With several relays the topic ends in POWER1, POWER2.",
        example: "tv",
        template: r#"{"topic": "stat/{name}/POWER",
            "map": {"ON": "{name}:on", "OFF": "{name}:off"}}"#,
    },
    Preset {
        key: "tasmota_button",
        title: "Tasmota: button",
        help: "Reports each press. The device needs SetOption73 1.",
        example: "button",
        template: r#"{"topic": "stat/{name}/RESULT", "field": "Button1.Action", "when": "every",
            "map": {"SINGLE": "{name}:press", "DOUBLE": "{name}:double", "HOLD": "{name}:hold"}}"#,
    },
    Preset {
        key: "tasmota_power",
        title: "Tasmota: power in watts",
        help: "Reports the power drawn, when it has moved by 5 W.",
        example: "washer",
        template: r#"{"topic": "tele/{name}/SENSOR", "field": "ENERGY.Power",
            "event": "{name}:power", "min_change": 5}"#,
    },
    Preset {
        key: "shelly_gen1_relay",
        title: "Shelly Gen1: relay",
        help: "Reports switching on and off. Put the device's id in the topic.",
        example: "heater",
        template: r#"{"topic": "shellies/{name}/relay/0",
            "map": {"on": "{name}:on", "off": "{name}:off", "overpower": "{name}:overpower"}}"#,
    },
    Preset {
        key: "shelly_gen1_button",
        title: "Shelly Gen1: button",
        help: "Reports each press once, by watching the counter that comes with it.",
        example: "button",
        template: r#"{"topic": "shellies/{name}/input_event/0", "field": "event",
            "change_field": "event_cnt", "first": "ignore",
            "map": {"S": "{name}:press", "SS": "{name}:double", "SSS": "{name}:triple", "L": "{name}:hold"}}"#,
    },
    Preset {
        key: "shelly_gen2_switch",
        title: "Shelly Gen2 and later: relay",
        help: "Reports switching on and off. Put the device's id in the topic.",
        example: "heater",
        template: r#"{"topic": "{name}/events/rpc", "field": "params.switch:0.output",
            "map": {"true": "{name}:on", "false": "{name}:off"}}"#,
    },
    Preset {
        key: "shelly_gen2_button",
        title: "Shelly Gen2 and later: button",
        help: "Reports each press of the first input.",
        example: "button",
        template: r#"{"topic": "{name}/events/rpc", "each": "params.events",
            "match": {"component": "input:0"}, "field": "event", "when": "every",
            "time_field": "ts",
            "map": {"single_push": "{name}:press", "double_push": "{name}:double", "long_push": "{name}:hold"}}"#,
    },
    Preset {
        key: "esphome_binary_sensor",
        title: "ESPHome: binary sensor",
        help: "Reports on and off. The topic starts with the node's name.",
        example: "pedal",
        template: r#"{"topic": "+/binary_sensor/{name}/state",
            "map": {"ON": "{name}:on", "OFF": "{name}:off"}}"#,
    },
    Preset {
        key: "owntracks_region",
        title: "OwnTracks: entering or leaving a region",
        help: "Reports at the phone's own time. Match desc to the region's name.",
        example: "gym",
        template: r#"{"topic": "owntracks/+/+/event",
            "match": {"_type": "transition", "desc": "{written}"}, "field": "event",
            "when": "every", "repeat_gap": "1s", "time_field": "tst",
            "map": {"enter": "{name}:enter", "leave": "{name}:leave"}}"#,
    },
    Preset {
        key: "rtl_433_contact",
        title: "rtl_433: door or window contact",
        help: "All radio devices share one topic, so match this one's model and id.",
        example: "shed",
        template: r#"{"topic": "rtl_433/+/events",
            "match": {"model": "Honeywell-Security", "id": 123456}, "field": "state",
            "map": {"open": "{name}:open", "closed": "{name}:closed"}}"#,
    },
    Preset {
        key: "rtl_433_reed",
        title: "rtl_433: Honeywell 5816 or DW10 contact",
        help: "These report the door in reed_open. Match the model and id.",
        example: "shed",
        template: r#"{"topic": "rtl_433/+/events",
            "match": {"model": "Honeywell-Security", "id": 123456}, "field": "reed_open",
            "map": {"1": "{name}:open", "0": "{name}:closed"}}"#,
    },
    Preset {
        key: "frigate_object",
        title: "Frigate: a person or car appears",
        help: "Reports each object once, when it is first seen. Match after.camera to the camera.",
        example: "door",
        template: r#"{"topic": "frigate/events",
            "match": {"type": "new", "after.camera": "{name}"}, "field": "after.label",
            "change_field": "after.id", "time_field": "after.start_time",
            "map": {"person": "{name}:person", "car": "{name}:car"}}"#,
    },
    Preset {
        key: "home_assistant_state",
        title: "Home Assistant: an entity's state",
        help: "Needs the MQTT Statestream integration. Name it as the entity, such as light.hall.",
        example: "kettle",
        template: r#"{"topic": "homeassistant/+/{name}/state",
            "map": {"on": "{name}:on", "off": "{name}:off"}}"#,
    },
    Preset {
        key: "uptime_kuma",
        title: "Uptime Kuma: monitors going down and up",
        help: "Add a webhook notification there. Each monitor is a device.",
        example: "kuma",
        template: r#"{"kind": "hook", "field": "heartbeat.status", "device_from": "monitor.name",
            "map": {"0": "down", "1": "up"}, "tags": ["monitor"]}"#,
    },
    Preset {
        key: "shelly_ht",
        title: "Shelly H&T: temperature",
        help: "Give the address as its report URL. It adds the readings itself.",
        example: "cellar",
        template: r#"{"kind": "hook", "field": "temp", "event": "{name}:temp", "when": "every"}"#,
    },
    Preset {
        key: "gpio_contact",
        title: "GPIO: reed switch on a door",
        help: "Wire it between the pin and ground. It is closed while the magnet is near.",
        example: "door",
        template: r#"{"kind": "gpio", "pin": 17,
            "map": {"high": "{name}:open", "low": "{name}:closed"}}"#,
    },
    Preset {
        key: "gpio_button",
        title: "GPIO: push button",
        help: "Wire it between the pin and ground.",
        example: "button",
        template: r#"{"kind": "gpio", "pin": 27, "first": "ignore",
            "map": {"low": "{name}:press"}}"#,
    },
    Preset {
        key: "tcp_presence",
        title: "Network: is a device switched on?",
        help: "Tries a port that the device keeps open.",
        example: "console",
        template: r#"{"kind": "poll", "tcp": "{name}.local:80", "interval": "1m",
            "map": {"up": "{name}:on", "down": "{name}:off"}}"#,
    },
];
