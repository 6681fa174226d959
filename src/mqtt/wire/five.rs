//! MQTT 5.

use rumqttc::v5::mqttbytes::v5::{
    ConnectReturnCode as Code, DisconnectReasonCode, LastWill, Packet, PubAckReason, Publish,
    SubscribeReasonCode,
};
use rumqttc::v5::mqttbytes::{Error as PacketError, QoS};
use rumqttc::v5::{AsyncClient, ConnectionError, Event, EventLoop, MqttOptions, StateError};
use rumqttc::{NetworkOptions, Outgoing};

use super::common::{self, Caller, Delivery, Events, Fault, Signal, Signals, Welcome};
use crate::mqtt::message::Message;

pub const QOS: QoS = QoS::AtLeastOnce;
const PACKET_TOO_LARGE: u8 = 149;

pub fn open(caller: &Caller<'_>, network: NetworkOptions) -> (AsyncClient, Signals) {
    let address = caller.address;
    let mut options = MqttOptions::new(caller.client_id, &address.host, address.port);
    options
        .set_transport(address.transport())
        .set_network_options(network)
        .set_connection_timeout(common::CONNECT_SECONDS)
        .set_keep_alive(common::KEEP_ALIVE)
        .set_clean_start(caller.clean)
        .set_session_expiry_interval((!caller.clean).then_some(u32::MAX))
        .set_manual_acks(true)
        .set_receive_maximum(Some(common::RECEIVE_MAXIMUM))
        .set_outgoing_inflight_upper_limit(common::SEND_MAXIMUM)
        .set_max_packet_size(Some(common::LARGEST_PACKET))
        .set_last_will(LastWill::new(&caller.will_topic, common::OFFLINE, QOS, true, None));
    if let Some(login) = &address.login {
        options.set_credentials(&login.username, &login.password);
    }
    let (client, event_loop) = AsyncClient::new(options, common::REQUESTS);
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
    Publish { pkid, qos: QOS, ..Publish::default() }
}

fn signal(event: Event) -> Signal {
    match event {
        Event::Incoming(Packet::Publish(publish)) => Signal::Delivery(Delivery {
            pkid: (publish.qos != QoS::AtMostOnce).then_some(publish.pkid),
            duplicate: publish.dup,
            message: Message {
                topic: String::from_utf8_lossy(&publish.topic).into_owned(),
                payload: publish.payload,
                retained: publish.retain,
                oversize: None,
            },
        }),
        Event::Incoming(Packet::ConnAck(ack)) => Signal::Welcome(Welcome {
            session_present: ack.session_present,
            receive_maximum: ack.properties.as_ref().and_then(|offers| offers.receive_max),
            largest_packet: ack.properties.and_then(|offers| offers.max_packet_size),
        }),
        Event::Incoming(Packet::PubAck(ack)) => Signal::Published {
            pkid: ack.pkid,
            refusal: match ack.reason {
                PubAckReason::Success | PubAckReason::NoMatchingSubscribers => None,
                reason => Some(format!("{reason:?}")),
            },
        },
        Event::Incoming(Packet::SubAck(ack)) => {
            Signal::Subscribed(matches!(ack.return_codes[..], [SubscribeReasonCode::Success(_)]))
        }
        Event::Incoming(Packet::UnsubAck(_)) => Signal::Unsubscribed,
        Event::Outgoing(Outgoing::Publish(pkid)) => Signal::Sent(pkid),
        _ => Signal::Nothing,
    }
}

fn fault(error: ConnectionError) -> Fault {
    match error {
        ConnectionError::Io(error) => error.into(),
        ConnectionError::Timeout(_) => Fault::Unreachable("no answer in time".to_owned()),
        ConnectionError::Tls(error) => Fault::Tls(error),
        ConnectionError::ConnectionRefused(code) => match code {
            Code::BadUserNamePassword | Code::NotAuthorized => Fault::Login,
            Code::BadClientId | Code::ClientIdentifierNotValid => Fault::ClientId,
            Code::RefusedProtocolVersion | Code::UnsupportedProtocolVersion => Fault::Version,
            code => Fault::Refused(format!("{code:?}")),
        },
        ConnectionError::MqttState(error) => match error {
            StateError::ConnectionAborted
            | StateError::Deserialization(PacketError::Io(_))
            | StateError::ServerDisconnect {
                reason_code: DisconnectReasonCode::SessionTakenOver,
                ..
            } => Fault::HungUp,
            StateError::ServerDisconnect { reason_code, .. } => {
                Fault::Refused(format!("{reason_code:?}"))
            }
            StateError::Deserialization(PacketError::PayloadSizeLimitExceeded {
                pkt_size, ..
            }) => Fault::Oversize(pkt_size),
            // Mosquitto puts this reason in a PUBACK, where the standard and rumqttc do not allow it.
            StateError::Deserialization(PacketError::InvalidConnectReturnCode(
                PACKET_TOO_LARGE,
            )) => Fault::TooLarge,
            error => Fault::Broken(error.to_string()),
        },
        _ => Fault::Broken("it answered out of turn".to_owned()),
    }
}
