//! Accepts connections, and keeps slow or numerous clients from using the appliance up.

mod connection;
mod peer;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::response::Response;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::ApiError;
use crate::tasks::Tasks;
pub use peer::Peer;

const CONNECTIONS: usize = 256;
/// Accepting fails when file descriptors run out, and would then spin.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(200);

/// Whatever answers the requests.
pub trait Answer: Send + Sync + 'static {
    fn answer(&self, request: Request, peer: &Peer) -> impl Future<Output = Response> + Send;

    /// Whether to carry on when the client hangs up. Otherwise its work is dropped.
    fn outlives_client(&self, _request: &Request) -> bool {
        false
    }
}

pub fn spawn(listener: TcpListener, handler: impl Answer, tasks: &Tasks) {
    let server = Server {
        handler: Arc::new(handler),
        stopping: tasks.stopping(),
        peers: Vec::new(),
        connections: JoinSet::new(),
    };
    tasks.spawn("web server", server.run(listener));
}

struct Server<A> {
    handler: Arc<A>,
    stopping: CancellationToken,
    peers: Vec<Arc<Peer>>,
    /// Dropping the server closes them all.
    connections: JoinSet<()>,
}

impl<A: Answer> Server<A> {
    async fn run(mut self, listener: TcpListener) {
        loop {
            tokio::select! {
                biased;
                () = self.stopping.cancelled() => break,
                Some(_) = self.connections.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((stream, address)) => self.take(stream, Arc::new(Peer::new(address.ip()))),
                    Err(error) => {
                        tracing::debug!("Cannot accept a connection: {error}");
                        tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
                    }
                },
            }
        }
        drop(listener);
        while self.connections.join_next().await.is_some() {}
    }

    fn take(&mut self, stream: TcpStream, peer: Arc<Peer>) {
        if !self.make_room() {
            let message =
                format!("Sentinel is busy with {CONNECTIONS} connections. Try again shortly.");
            connection::refuse(stream, &ApiError::busy(message));
            return;
        }
        // Failing to set it only makes answers later.
        let _ = stream.set_nodelay(true);
        self.peers.push(peer.clone());
        self.connections.spawn(connection::serve(
            stream,
            peer,
            self.handler.clone(),
            self.stopping.clone(),
        ));
    }

    /// When full, drops the connection that has done nothing useful for longest, so that holding
    /// many open keeps nobody out.
    fn make_room(&mut self) -> bool {
        self.peers.retain(|peer| !peer.is_closed());
        if self.peers.len() < CONNECTIONS {
            return true;
        }
        let spare = self.peers.iter().filter_map(|peer| Some((peer.droppable_since()?, peer)));
        spare.min_by_key(|(since, _)| *since).map(|(_, peer)| peer.close()).is_some()
    }
}
