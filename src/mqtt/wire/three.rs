//! MQTT 3.1.1.

use rumqttc::{
    AsyncClient, ConnectReturnCode as Code, ConnectionError, Error as PacketError, Event,
    EventLoop, LastWill, MqttOptions, NetworkOptions, Outgoing, Packet, Publish, QoS, StateError,
    SubscribeReasonCode,
};

use super::common::{self, Caller, Delivery, Events, Fault, Signal, Signals, Welcome};
use crate::mqtt::message::Message;

pub const QOS: QoS = QoS::AtLeastOnce;

pub fn open(caller: &Caller<'_>, network: NetworkOptions) -> (AsyncClient, Signals) {
    let (address, largest) = (caller.address, common::LARGEST_PACKET as usize);
    let mut options = MqttOptions::new(caller.client_id, &address.host, address.port);
    options
        .set_transport(address.transport())
        .set_keep_alive(common::KEEP_ALIVE)
        .set_clean_session(caller.clean)
        .set_manual_acks(true)
        .set_inflight(common::SEND_MAXIMUM)
        .set_max_packet_size(largest, largest)
        .set_last_will(LastWill::new(&caller.will_topic, common::OFFLINE, QOS, true));
    if let Some(login) = &address.login {
        options.set_credentials(&login.username, &login.password);
    }
    let (client, mut event_loop) = AsyncClient::new(options, common::REQUESTS);
    event_loop.set_network_options(network);
    (client, common::signals(event_loop))
}

impl Events for EventLoop {
    async fn next(&mut self) -> Result<Signal, Fault> {
        self.poll().await.map(signal).map_err(fault)
    }

    fn left_over(&mut self) -> Option<Signal> {
        self.state.events.pop_front().map(signal)
    }
}

/// As much of a message as its acknowledgement needs.
pub fn delivered(pkid: u16) -> Publish {
    Publish { pkid, ..Publish::from_bytes(String::new(), QOS, bytes::Bytes::new()) }
}

fn signal(event: Event) -> Signal {
    match event {
        Event::Incoming(Packet::Publish(Publish { topic, payload, retain, qos, pkid, dup })) => {
            Signal::Delivery(Delivery {
                pkid: (qos != QoS::AtMostOnce).then_some(pkid),
                duplicate: dup,
                message: Message { topic, payload, retained: retain, oversize: None },
            })
        }
        Event::Incoming(Packet::ConnAck(ack)) => {
            Signal::Welcome(Welcome { session_present: ack.session_present, ..Welcome::default() })
        }
        Event::Incoming(Packet::PubAck(ack)) => Signal::Published { pkid: ack.pkid, refusal: None },
        Event::Incoming(Packet::SubAck(ack)) => {
            Signal::Subscribed(!ack.return_codes.contains(&SubscribeReasonCode::Failure))
        }
        Event::Incoming(Packet::UnsubAck(_)) => Signal::Unsubscribed,
        Event::Outgoing(Outgoing::Publish(pkid)) => Signal::Sent(pkid),
        _ => Signal::Nothing,
    }
}

fn fault(error: ConnectionError) -> Fault {
    match error {
        ConnectionError::Io(error) => error.into(),
        ConnectionError::NetworkTimeout | ConnectionError::FlushTimeout => {
            Fault::Unreachable("no answer in time".to_owned())
        }
        ConnectionError::Tls(error) => Fault::Tls(error),
        ConnectionError::ConnectionRefused(code) => match code {
            Code::BadUserNamePassword | Code::NotAuthorized => Fault::Login,
            Code::BadClientId => Fault::ClientId,
            Code::RefusedProtocolVersion => Fault::Version,
            code => Fault::Refused(format!("{code:?}")),
        },
        ConnectionError::MqttState(error) => match error {
            StateError::ConnectionAborted | StateError::Deserialization(PacketError::Io(_)) => {
                Fault::HungUp
            }
            StateError::Deserialization(PacketError::PayloadSizeLimitExceeded(size)) => {
                Fault::Oversize(size)
            }
            error => Fault::Broken(error.to_string()),
        },
        _ => Fault::Broken("it answered out of turn".to_owned()),
    }
}
