//! Stands between Sentinel and Mosquitto, to play an old broker or a link that loses packets.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::support::Mosquitto;

const CONNECT: u8 = 0x10;
const SUBSCRIBE: u8 = 0x82;
const PUBACK: u8 = 0x40;

pub struct Relay {
    pub url: String,
    /// Whether the latest connection loses its acknowledgements.
    lossy: Arc<Mutex<Arc<AtomicBool>>>,
}

impl Relay {
    /// Refuses MQTT 5 unless `protocol` is "5", and then refuses a subscription to `#`.
    pub fn to(broker: &Mosquitto, protocol: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("mqtt://{}", listener.local_addr().unwrap());
        let relay = Self { url, lossy: Arc::default() };
        let (port, is_old, latest) = (broker.port, protocol != "5", relay.lossy.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let lossy = Arc::<AtomicBool>::default();
                *latest.lock() = lossy.clone();
                std::thread::spawn(move || serve(client, port, is_old, &lossy));
            }
        });
        relay
    }

    /// For the rest of the present connection, however late its last packets are read.
    pub fn lose_acknowledgements(&self) {
        self.lossy.lock().store(true, Ordering::SeqCst);
    }
}

fn serve(mut client: TcpStream, port: u16, is_old: bool, lossy: &AtomicBool) -> io::Result<()> {
    let mut broker = TcpStream::connect(("127.0.0.1", port))?;
    client.set_nodelay(true).and(broker.set_nodelay(true))?;
    let (mut from, mut to) = (broker.try_clone()?, client.try_clone()?);
    std::thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
    while let Ok((head, body)) = packet(&mut client) {
        match head[0] {
            CONNECT if is_old && body[6] == 5 => {
                client.write_all(b"\x20\x02\x00\x01")?;
                break;
            }
            SUBSCRIBE if !is_old && body.ends_with(b"\0\x01#\x01") => {
                client.write_all(&[0x90, 4, body[0], body[1], 0, 0x87])?;
            }
            PUBACK if lossy.load(Ordering::SeqCst) => {}
            _ => broker.write_all(&[head, body].concat())?,
        }
    }
    broker.shutdown(Shutdown::Both)
}

fn packet(stream: &mut TcpStream) -> io::Result<(Vec<u8>, Vec<u8>)> {
    let mut head = Vec::new();
    while head.len() < 2 || head[head.len() - 1] >= 0x80 {
        let mut byte = [0];
        stream.read_exact(&mut byte)?;
        head.extend(byte);
    }
    let size = head[1..].iter().rev().fold(0, |size, digit| size << 7 | usize::from(digit & 0x7F));
    let mut body = vec![0; size];
    stream.read_exact(&mut body)?;
    Ok((head, body))
}
