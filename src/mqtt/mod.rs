//! The link to the broker. The only code that names rumqttc.
