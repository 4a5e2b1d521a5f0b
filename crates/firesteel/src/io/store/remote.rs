//! What the stores across a network share: blocking on their asynchronous clients, and reading ahead.
//!
//! Buffers cross threads here, so they are made and dropped outside the allocation meter.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::thread;

use bytes::{Buf, Bytes};
use firesteel_conf::Conf;
use firesteel_storage::meter::unmetered;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::runtime::{self, Handle, Runtime};
use tokio::task::JoinHandle;

use super::environment::Settings;
use super::{Location, Store};
use crate::exec::Env;
use crate::{Error, Result};

const MAX_THREADS: usize = 8;
const CONCURRENT_REQUESTS: usize = 32;
/// Small, for a reader that wants only a header or a few records. Each range is four times the last.
pub(super) const FIRST_RANGE_BYTES: u64 = 256 << 10;
const MAX_RANGE_BYTES: u64 = 8 << 20;

type Connect = fn(&str, &Settings, Network) -> io::Result<Arc<dyn Store>>;

/// The process keeps one client for each server and set of settings, so that tasks share its connections.
pub(super) fn client(location: &Location, conf: &Conf, connect: Connect) -> Result<Arc<dyn Store>> {
    static CLIENTS: Mutex<Vec<(Location, Settings, Arc<dyn Store>)>> = Mutex::new(Vec::new());
    let find = || {
        let (root, settings) = (location.join("/"), Settings::of(conf)?);
        let mut clients = CLIENTS.lock();
        if let Some((.., store)) = clients.iter().find(|known| known.0 == root && known.1 == settings) {
            return Ok(store.clone());
        }
        let (_, authority) = location.server().unwrap_or_default();
        let store = connect(authority, &settings, Network::start()?)?;
        clients.push((root, settings, store.clone()));
        Ok(store)
    };
    unmetered(find).map_err(|error: io::Error| Error::usage(format!("cannot use {location}: {error}")))
}

/// The threads that carry the stores' connections. They start with the first URL, and are not the executor's own,
/// so that checksums and encryption cannot delay a heartbeat.
#[derive(Clone, Copy)]
pub(super) struct Network(pub(super) &'static Runtime);

impl Network {
    fn start() -> io::Result<Self> {
        static RUNTIME: OnceLock<io::Result<Runtime>> = OnceLock::new();
        let runtime = RUNTIME.get_or_init(|| {
            let threads = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
            runtime::Builder::new_multi_thread()
                .worker_threads(threads)
                .thread_name("stores")
                .enable_all()
                .build()
        });
        runtime.as_ref().map(Self).map_err(|error| io::Error::other(format!("cannot start threads: {error}")))
    }

    /// Blocks until `call` ends, or this thread's task is killed.
    pub(super) fn wait<T: Send>(self, call: impl Future<Output = io::Result<T>> + Send) -> io::Result<T> {
        let Some(kill) = Env::current().map(|env| env.task.kill.clone()) else { return self.complete(call) };
        self.complete(async {
            tokio::select! {
                biased;
                result = call => result,
                () = kill.killed() => Err(io::Error::other("the task was killed")),
            }
        })
    }

    /// Blocks until `call` ends, also in a task that has been killed.
    pub(super) fn complete<T: Send>(self, call: impl Future<Output = io::Result<T>> + Send) -> io::Result<T> {
        unmetered(|| {
            if Handle::try_current().is_err() {
                return self.0.block_on(call);
            }
            // An action was called in the user's own async runtime, on whose threads tokio refuses to block.
            thread::scope(|scope| {
                let thread = thread::Builder::new().spawn_scoped(scope, || self.0.block_on(call))?;
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    pub(super) fn spawn<T: Send + 'static>(
        self,
        call: impl Future<Output = io::Result<T>> + Send + 'static,
    ) -> Running<T> {
        Running(self.0.spawn(call))
    }
}

/// A call that goes on while the task computes. Dropping it cancels it.
pub(super) struct Running<T>(JoinHandle<io::Result<T>>);

impl<T> Running<T> {
    pub(super) async fn outcome(mut self) -> io::Result<T> {
        (&mut self.0).await?
    }
}

impl<T> Drop for Running<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Makes the calls, several at a time. None is still under way when the first error is returned.
pub(super) async fn all(calls: Vec<impl Future<Output = io::Result<()>>>) -> io::Result<()> {
    let failed = OnceLock::new();
    let attempt = |call| async {
        if failed.get().is_none()
            && let Err(error) = call.await
        {
            failed.get_or_init(|| error);
        }
    };
    let attempts: Vec<_> = calls.into_iter().map(attempt).collect();
    let mut running = stream::iter(attempts).buffer_unordered(CONCURRENT_REQUESTS);
    while running.next().await.is_some() {}
    drop(running);
    failed.into_inner().map_or(Ok(()), Err)
}

/// Reads a file in ranges, and fetches the next while the task works on this one. No connection is held open while
/// a slow task computes, and one that stops early wastes about what it has read, at most two ranges.
pub(super) struct RangeReader<F> {
    network: Network,
    fetch: Option<F>,
    current: Bytes,
    ahead: Option<Running<Bytes>>,
    unrequested: Range<u64>,
    range_bytes: u64,
}

impl<F, R> RangeReader<F>
where
    F: Fn(Range<u64>) -> R,
    R: Future<Output = io::Result<Bytes>> + Send + 'static,
{
    /// Gives `first`, and then what `fetch` finds in `rest`.
    pub(super) fn new(network: Network, first: Bytes, rest: Range<u64>, fetch: F) -> Self {
        Self {
            network,
            fetch: Some(fetch),
            current: first,
            ahead: None,
            unrequested: rest,
            range_bytes: FIRST_RANGE_BYTES,
        }
    }

    fn request(&mut self) -> Option<Running<Bytes>> {
        let len = self.range_bytes.min(self.unrequested.end.saturating_sub(self.unrequested.start));
        let start = self.unrequested.start;
        let fetching = self.fetch.as_ref().filter(|_| len > 0)?(start..start + len);
        self.unrequested.start += len;
        self.range_bytes = (4 * self.range_bytes).min(MAX_RANGE_BYTES);
        Some(self.network.spawn(async move {
            match fetching.await? {
                bytes if bytes.len() as u64 == len => Ok(bytes),
                bytes => {
                    Err(io::Error::other(format!("{} bytes came where {len} were asked for", bytes.len())))
                }
            }
        }))
    }

    fn refill(&mut self) -> io::Result<()> {
        self.current = Bytes::new();
        let is_first = self.range_bytes == FIRST_RANGE_BYTES;
        let Some(next) = self.ahead.take().or_else(|| self.request()) else { return Ok(()) };
        if !is_first {
            self.ahead = self.request();
        }
        self.current = self.network.wait(next.outcome())?;
        Ok(())
    }
}

impl<F, R> Read for RangeReader<F>
where
    F: Fn(Range<u64>) -> R,
    R: Future<Output = io::Result<Bytes>> + Send + 'static,
{
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        unmetered(|| {
            if self.fetch.is_none() {
                return Err(io::Error::other("an earlier read failed"));
            }
            if self.current.is_empty() {
                // To go on after an error would skip a range.
                self.refill().inspect_err(|_| self.fetch = None)?;
            }
            let count = buffer.len().min(self.current.len());
            self.current.copy_to_slice(&mut buffer[..count]);
            Ok(count)
        })
    }
}

impl<F> Drop for RangeReader<F> {
    fn drop(&mut self) {
        unmetered(|| (self.current, self.ahead, self.fetch) = (Bytes::new(), None, None));
    }
}

/// A copy that this thread has allocated, and whose memory is therefore counted right.
pub(super) fn adopt(bytes: Bytes) -> Vec<u8> {
    let copy = bytes.to_vec();
    unmetered(|| drop(bytes));
    copy
}
