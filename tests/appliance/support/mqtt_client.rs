use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{Receiver, channel};

use rumqttc::{Client, Event, MqttOptions, Packet, QoS};
use serde_json::Value;

use super::PATIENCE;

#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub topic: String,
    pub text: String,
    pub retained: bool,
}

impl Message {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap()
    }
}

/// An MQTT 3.1.1 client at QoS 1, whose calls return once the broker has answered.
/// It does not reconnect.
pub struct MqttClient {
    client: Client,
    answers: Receiver<()>,
    messages: Receiver<Message>,
}

impl MqttClient {
    pub fn connect(port: u16) -> Self {
        Self::connect_with(port, |_| {})
    }

    pub fn connect_with(port: u16, adjust: impl FnOnce(&mut MqttOptions)) -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let mut options = MqttOptions::new(
            format!("test{}", NEXT.fetch_add(1, Ordering::Relaxed)),
            "127.0.0.1",
            port,
        );
        options.set_max_packet_size(1 << 26, 1 << 26);
        adjust(&mut options);
        let (client, mut connection) = Client::new(options, 100);
        let mut network = rumqttc::NetworkOptions::new();
        network.set_tcp_nodelay(true);
        network.set_connection_timeout(PATIENCE.as_secs());
        connection.eventloop.set_network_options(network);
        let ((answer, answers), (deliver, messages)) = (channel(), channel());
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                match event {
                    Event::Incoming(Packet::ConnAck(_) | Packet::PubAck(_) | Packet::SubAck(_)) => {
                        let _ = answer.send(());
                    }
                    Event::Incoming(Packet::Publish(publish)) => {
                        let text = String::from_utf8_lossy(&publish.payload).into_owned();
                        drop(deliver.send(Message {
                            topic: publish.topic,
                            text,
                            retained: publish.retain,
                        }));
                    }
                    _ => {}
                }
            }
        });
        let client = Self { client, answers, messages };
        client.answered();
        client
    }

    fn answered(&self) {
        self.answers.recv_timeout(PATIENCE).expect("the broker did not answer");
    }

    pub fn subscribe(&self, filter: &str) {
        self.client.subscribe(filter, QoS::AtLeastOnce).unwrap();
        self.answered();
    }

    pub fn publish(&self, topic: &str, payload: impl Into<Vec<u8>>) {
        self.publish_all([(topic, payload)]);
    }

    pub fn publish_retained(&self, topic: &str, payload: impl Into<Vec<u8>>) {
        self.client.publish(topic, QoS::AtLeastOnce, true, payload).unwrap();
        self.answered();
    }

    /// Publishes without waiting between messages.
    pub fn publish_all(
        &self,
        messages: impl IntoIterator<Item = (impl Into<String>, impl Into<Vec<u8>>)>,
    ) {
        let mut sent = 0;
        for (topic, payload) in messages {
            self.client.publish(topic, QoS::AtLeastOnce, false, payload).unwrap();
            sent += 1;
        }
        (0..sent).for_each(|_| self.answered());
    }

    /// The messages that have come so far.
    pub fn received(&self) -> impl Iterator<Item = Message> {
        self.messages.try_iter()
    }

    /// The next message on any subscription.
    #[track_caller]
    pub fn receive(&self) -> Message {
        self.messages.recv_timeout(PATIENCE).expect("no message came")
    }
}
