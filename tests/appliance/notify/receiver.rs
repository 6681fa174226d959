//! An HTTP server that records what it is sent, and answers as it is told to.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::Value;

use crate::support::{Certificates, free_port, wait_for};

/// In place of a status: keep the connection open and say nothing.
pub const HANG: &str = "";

#[derive(Debug, Clone)]
pub struct Request {
    pub at: Instant,
    pub line: String,
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
    pub json: Value,
}

#[derive(Clone)]
pub struct Receiver {
    port: u16,
    tls: Option<Arc<ServerConfig>>,
    requests: Arc<Mutex<Vec<Request>>>,
    answers: Arc<Mutex<VecDeque<&'static str>>>,
}

impl Receiver {
    /// Refuses connections until [`Receiver::listen`].
    pub fn down() -> Self {
        Self { port: free_port(), tls: None, requests: Arc::default(), answers: Arc::default() }
    }

    pub fn start() -> Self {
        Self::down().listen()
    }

    pub fn start_tls(certificates: &Certificates) -> Self {
        let chain = vec![CertificateDer::from_pem_file(&certificates.certificate).unwrap()];
        let key = PrivateKeyDer::from_pem_file(&certificates.key).unwrap();
        #[expect(deprecated, reason = "it takes the one provider that the binary has")]
        let config = ServerConfig::builder().with_no_client_auth().with_single_cert(chain, key);
        Self { tls: Some(Arc::new(config.unwrap())), ..Self::down() }.listen()
    }

    /// The next answers: each a status, with any headers and body after it. Then all are 200.
    pub fn answering(self, answers: &[&'static str]) -> Self {
        self.answers.lock().extend(answers);
        self
    }

    pub fn listen(self) -> Self {
        let (listener, server) =
            (TcpListener::bind(("127.0.0.1", self.port)).unwrap(), self.clone());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let server = server.clone();
                std::thread::spawn(move || match server.tls.clone() {
                    Some(tls) => {
                        server.serve(StreamOwned::new(ServerConnection::new(tls).unwrap(), stream))
                    }
                    None => server.serve(stream),
                });
            }
        });
        self
    }

    fn serve(&self, stream: impl Read + Write) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        let mut head = stream.by_ref().lines().map_while(Result::ok).take_while(|l| !l.is_empty());
        let line = head.next().ok_or(io::ErrorKind::UnexpectedEof)?;
        let pair =
            |line: String| line.split_once(": ").map(|(k, v)| (k.to_lowercase(), v.to_owned()));
        let headers: BTreeMap<_, _> = head.filter_map(pair).collect();
        let mut body = vec![0; headers["content-length"].parse().unwrap()];
        stream.read_exact(&mut body)?;
        let json = serde_json::from_slice(&body).unwrap();
        let answer = self.answers.lock().pop_front().unwrap_or("200 OK");
        self.requests.lock().push(Request { at: Instant::now(), line, headers, body, json });
        if answer == HANG {
            return stream.read_to_end(&mut Vec::new()).map(drop);
        }
        let (head, text) = answer.split_once("\r\n\r\n").unwrap_or((answer, ""));
        let length = text.len();
        write!(stream.get_mut(), "HTTP/1.1 {head}\r\nContent-Length: {length}\r\n\r\n{text}")?;
        stream.get_mut().flush()
    }

    pub fn url(&self) -> String {
        format!("http{}://127.0.0.1:{}", if self.tls.is_some() { "s" } else { "" }, self.port)
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().clone()
    }

    /// All the requests so far, once there are at least `count`.
    #[track_caller]
    pub fn wait_for(&self, count: usize) -> Vec<Request> {
        wait_for(&format!("{count} requests"), || {
            Some(self.requests()).filter(|r| r.len() >= count)
        })
    }

    /// One field of each request's JSON, once there are at least `count`.
    #[track_caller]
    pub fn fields(&self, field: &str, count: usize) -> Vec<Value> {
        self.wait_for(count).iter().map(|request| request.json[field].clone()).collect()
    }
}
