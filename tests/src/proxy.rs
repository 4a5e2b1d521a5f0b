//! A TCP link that a test can stall or break.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

/// Listens on loopback, and passes each connection on to one server.
pub struct Proxy {
    address: SocketAddr,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    holds_requests: bool,
    holds_replies: bool,
    is_closed: bool,
    streams: Vec<TcpStream>,
}

impl Proxy {
    pub fn to(server: &str) -> Self {
        let server: SocketAddr = server.parse().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { address: listener.local_addr().unwrap(), shared: Arc::default() };
        let shared = proxy.shared.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut state = shared.state.lock().unwrap();
                if state.is_closed {
                    return;
                }
                let Ok(server) = TcpStream::connect(server) else { continue };
                relay(&client, &server, shared.clone(), |state| state.holds_requests);
                relay(&server, &client, shared.clone(), |state| state.holds_replies);
                state.streams.extend([client, server]);
            }
        });
        proxy
    }

    /// `HOST:PORT`
    pub fn address(&self) -> String {
        self.address.to_string()
    }

    /// Holds back everything, even the end of a connection, as a network that has failed does.
    pub fn stall(&self) {
        self.update(|state| (state.holds_requests, state.holds_replies) = (true, true));
    }

    /// Holds back only what the server sends.
    pub fn stall_replies(&self) {
        self.update(|state| state.holds_replies = true);
    }

    /// Delivers what was held back.
    pub fn resume(&self) {
        self.update(|state| (state.holds_requests, state.holds_replies) = (false, false));
    }

    /// Breaks the present connections, and loses what they held back. New ones work.
    pub fn reset(&self) {
        self.update(|state| state.streams.drain(..).for_each(|stream| drop(stream.shutdown(Shutdown::Both))));
        self.resume();
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.shared.state.lock().unwrap());
        self.shared.changed.notify_all();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.update(|state| state.is_closed = true);
        self.reset();
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(self.address);
    }
}

fn relay(from: &TcpStream, to: &TcpStream, shared: Arc<Shared>, is_held: fn(&State) -> bool) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    let _ = to.set_nodelay(true);
    thread::spawn(move || {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let length = from.read(&mut buffer).unwrap_or(0);
            drop(shared.changed.wait_while(shared.state.lock().unwrap(), |state| is_held(state)));
            if length == 0 || to.write_all(&buffer[..length]).is_err() {
                let _ = to.shutdown(Shutdown::Both);
                return;
            }
        }
    });
}
