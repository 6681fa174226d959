//! Two options of the socket under rumqttc's client.
//!
//! rumqttc does not lend out its socket, so that is looked for among the process's own.

use std::net::TcpStream;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};

use libc::c_int;

/// More than this wakes the reader even while reads are held.
const HELD_BYTES: c_int = 32 * 1024;

/// A second handle, which keeps the connection open until it is dropped.
pub struct Socket(TcpStream);

impl Socket {
    /// The process's connection to `port`, unless there are several.
    pub fn only_one_to(port: u16) -> Option<Self> {
        let mut sockets = std::fs::read_dir("/proc/self/fd")
            .ok()?
            .filter_map(|entry| {
                let entry = entry.ok()?;
                std::fs::read_link(entry.path()).ok()?.to_str()?.strip_prefix("socket:")?;
                duplicate(entry.file_name().to_str()?.parse().ok()?)
            })
            .filter(|socket| socket.peer_addr().is_ok_and(|peer| peer.port() == port));
        sockets.next().filter(|_| sockets.next().is_none()).map(Self)
    }

    /// What is written meanwhile leaves as one segment.
    pub fn hold_writes(&self, held: bool) {
        self.set(libc::IPPROTO_TCP, libc::TCP_CORK, held.into());
    }

    /// What arrives meanwhile wakes nobody.
    pub fn hold_reads(&self, held: bool) {
        self.set(libc::SOL_SOCKET, libc::SO_RCVLOWAT, if held { HELD_BYTES } else { 1 });
    }

    /// Neither option can be refused on a TCP socket.
    fn set(&self, level: c_int, option: c_int, value: c_int) {
        let (pointer, size) = ((&raw const value).cast(), size_of::<c_int>() as libc::socklen_t);
        // SAFETY: the socket is open, and `value` outlives the call.
        unsafe { libc::setsockopt(self.0.as_raw_fd(), level, option, pointer, size) };
    }
}

fn duplicate(descriptor: RawFd) -> Option<TcpStream> {
    // SAFETY: duplicating leaves the original alone, and the copy has no other owner.
    unsafe {
        let copy = libc::fcntl(descriptor, libc::F_DUPFD_CLOEXEC, 0);
        (copy >= 0).then(|| TcpStream::from_raw_fd(copy))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::TcpListener;

    use super::*;

    fn would_wake(socket: &TcpStream) -> bool {
        let mut asked = libc::pollfd { fd: socket.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: `asked` is one valid entry.
        unsafe { libc::poll(&raw mut asked, 1, 0) == 1 }
    }

    #[test]
    fn what_arrives_while_reads_are_held_wakes_the_reader_afterwards() {
        let broker = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = broker.local_addr().unwrap();
        let client = TcpStream::connect(address).unwrap();
        let (mut far_end, _) = broker.accept().unwrap();
        let socket = Socket::only_one_to(address.port()).unwrap();
        socket.hold_reads(true);
        far_end.write_all(b"a").unwrap();
        client.peek(&mut [0]).unwrap();
        assert!(!would_wake(&client));
        socket.hold_reads(false);
        assert!(would_wake(&client));
    }

    #[test]
    fn leaves_alone_sockets_that_it_cannot_tell_apart() {
        let broker = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = broker.local_addr().unwrap();
        let _both = [TcpStream::connect(address).unwrap(), TcpStream::connect(address).unwrap()];
        assert!(Socket::only_one_to(address.port()).is_none());
    }
}
