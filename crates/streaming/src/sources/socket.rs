//! Lines from a TCP server, received by a thread of the driver.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use firesteel::{Result, Text};
use parking_lot::{Condvar, Mutex};

use super::received::{Inbox, Received};
use crate::graph::Site;
use crate::{DStream, StreamingContext, usage};

/// With this much waiting, the thread stops reading, and TCP holds the sender back.
const BUFFER_BYTES: usize = 64 << 20;
const MAX_LINE_BYTES: u64 = 16 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_millis(500);

impl StreamingContext {
    /// The lines that a TCP server sends, such as `nc -lk 9999`. It connects again whenever it must. Bytes that are not
    /// UTF-8 become U+FFFD, and a line of more than 16 MiB is skipped with a warning.
    ///
    /// Lines that no batch has taken yet are lost if the driver is killed.
    #[track_caller]
    pub fn socket_text_stream(&self, host: impl Into<String>, port: u16) -> DStream<Text> {
        let socket = Socket(Arc::new(Link {
            host: host.into(),
            port,
            buffer: Mutex::default(),
            changed: Condvar::new(),
        }));
        self.source(Site::here("socket_text_stream"), "socket", Received::new(socket))
    }
}

struct Socket(Arc<Link>);

struct Link {
    host: String,
    port: u16,
    buffer: Mutex<Buffer>,
    changed: Condvar,
}

#[derive(Default)]
struct Buffer {
    lines: VecDeque<Text>,
    bytes: usize,
    /// Set while the thread may add lines.
    connection: Option<TcpStream>,
    is_closed: bool,
}

fn weight(line: &Text) -> usize {
    size_of::<Text>() + line.len()
}

impl Inbox<Text> for Socket {
    fn open(&mut self) -> Result<()> {
        let link = self.0.clone();
        if let Err(error) = (&*link.host, link.port).to_socket_addrs() {
            return Err(usage(format!(
                "cannot find the host `{}`: {error}. Give its name alone, and the port apart",
                link.host
            )));
        }
        std::thread::Builder::new().name("socket-stream".to_owned()).spawn(move || link.keep_receiving())?;
        Ok(())
    }

    fn take(&mut self, limit: u64) -> Vec<Text> {
        let mut buffer = self.0.buffer.lock();
        let count = limit.min(buffer.lines.len() as u64) as usize;
        let lines: Vec<_> = buffer.lines.drain(..count).collect();
        buffer.bytes -= lines.iter().map(weight).sum::<usize>();
        self.0.changed.notify_all();
        lines
    }

    fn waiting(&self) -> u64 {
        self.0.buffer.lock().lines.len() as u64
    }

    fn close(&mut self) -> bool {
        let mut buffer = self.0.buffer.lock();
        buffer.is_closed = true;
        buffer.connection.iter().for_each(|connection| drop(connection.shutdown(Shutdown::Both)));
        self.0.changed.notify_all();
        // It first reads what has arrived.
        self.0.changed.wait_while(&mut buffer, |buffer| buffer.connection.is_some());
        !buffer.lines.is_empty()
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.close();
    }
}

impl Link {
    fn keep_receiving(&self) {
        let mut has_warned = false;
        loop {
            let outcome = self
                .connect()
                .inspect(|_| has_warned = false)
                .and_then(|connection| self.receive(connection));
            let mut buffer = self.buffer.lock();
            buffer.connection = None;
            self.changed.notify_all();
            if let Err(error) = outcome
                && !buffer.is_closed
                && !std::mem::replace(&mut has_warned, true)
            {
                tracing::warn!(
                    "cannot read from {}:{}: {error}. Trying again until it answers",
                    self.host,
                    self.port
                );
            }
            self.changed.wait_while_for(&mut buffer, |buffer| !buffer.is_closed, RETRY_PAUSE);
            if buffer.is_closed {
                return;
            }
        }
    }

    fn connect(&self) -> io::Result<TcpStream> {
        let mut outcome = Err(io::Error::other("it has no address"));
        for address in (&*self.host, self.port).to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
        }
        outcome
    }

    fn receive(&self, connection: TcpStream) -> io::Result<()> {
        match &mut *self.buffer.lock() {
            Buffer { is_closed: true, .. } => return Ok(()),
            buffer => buffer.connection = Some(connection.try_clone()?),
        }
        let (mut input, mut bytes) = (BufReader::with_capacity(64 << 10, connection), Vec::new());
        loop {
            bytes.clear();
            if input.by_ref().take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut bytes)? == 0 {
                return Ok(());
            }
            let ended = bytes.strip_suffix(b"\n");
            if ended.is_none() && bytes.len() as u64 > MAX_LINE_BYTES {
                tracing::warn!(
                    "a line from {}:{} is skipped, since it has more than 16 MiB",
                    self.host,
                    self.port
                );
                input.skip_until(b'\n')?;
                continue;
            }
            let line = ended.map_or(&*bytes, |line| line.strip_suffix(b"\r").unwrap_or(line));
            let (line, mut buffer) = (Text::from(&*String::from_utf8_lossy(line)), self.buffer.lock());
            // It was this side that cut the line short.
            if ended.is_none() && buffer.is_closed {
                return Ok(());
            }
            self.changed.wait_while(&mut buffer, |buffer| buffer.bytes >= BUFFER_BYTES && !buffer.is_closed);
            buffer.bytes += weight(&line);
            buffer.lines.push_back(line);
        }
    }
}
