//! The reduce side of a shuffle.
//!
//! Blocks are fetched from many executors at once, but always read in the order of their map partitions,
//! so that a partition has the same records in the same order whenever it is computed.
//!
//! Each executor's blocks come on one stream, of which HTTP/2 lets only a window be in flight. To bound the
//! total, the map partitions are cut into waves that involve a limited number of executors, and only the
//! present wave and the next have open streams.
//!
//! The files of an executor on the same host are read directly. If that goes wrong in any way, it is asked after all.

use std::collections::{HashMap, VecDeque};
use std::io::{self, Read};
use std::time::Instant;

use bytes::{Buf, Bytes};
use firesteel_conf::keys;
use firesteel_rpc::proto::{self, FetchFailure};
use firesteel_rpc::{CHUNK_BYTES, STREAM_WINDOW_BYTES};
use firesteel_storage::{FileRange, Frame, FrameReader, MapOutputId, ShuffleStore, meter, traffic};
use tokio::task::JoinHandle;
use tonic::{Response, Status, Streaming};

use crate::Task;
use crate::audit::{lost_outputs, outputs_of};
use crate::peers::wait;

/// Keeps a request far below gRPC's limit on a message.
const MAX_MAPS_PER_WAVE: usize = 100_000;

pub struct ShuffleReader {
    blocks: Blocks,
    frames: FrameReader,
    /// How much of the present block has been handed out.
    verified: u64,
}

impl ShuffleReader {
    pub fn open(task: &Task, shuffle: u32, reduce: u32) -> Result<Self, FetchFailure> {
        let failure = |map: usize, message: &str| FetchFailure {
            shuffle_id: shuffle,
            map_partition: map as u32,
            unreachable: false,
            message: message.to_owned(),
            also_lost: Vec::new(),
        };
        let shuffles = &task.stage.spec.shuffles;
        let input = shuffles.iter().position(|input| input.shuffle_id == shuffle);
        let input = input.ok_or_else(|| failure(0, "the stage was not told where its input is"))?;
        if let Some(map) = shuffles[input].executor_ids.iter().position(|&executor| executor < 0) {
            return Err(failure(map, "the output no longer exists"));
        }
        let waves = VecDeque::new();
        let blocks = Blocks {
            task: task.clone(),
            input,
            reduce,
            next_map: 0,
            waves,
            current: Current::None,
            offset: 0,
            reads_neighbours: true,
        };
        Ok(Self { blocks, frames: FrameReader::default(), verified: 0 })
    }

    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, FetchFailure> {
        let mut outcome = self.advance();
        // The damage may have happened on the way.
        let is_damaged = outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::InvalidData);
        if is_damaged || (outcome.is_err() && self.blocks.is_neighbours()) {
            self.blocks.reads_neighbours = false;
            outcome = self.blocks.reopen(self.verified).and_then(|()| self.advance());
        }
        match outcome {
            Ok(false) => Ok(None),
            Ok(true) => {
                let (frame, bytes) = (self.frames.current(), self.blocks.offset - self.verified);
                traffic::count(|traffic| {
                    traffic.shuffle_read.bytes += bytes;
                    traffic.shuffle_read.records += u64::from(frame.records);
                    traffic.remote_bytes += if self.blocks.is_own() { 0 } else { bytes };
                });
                Ok(Some(frame))
            }
            Err(error) => Err(self.blocks.failure(&error)),
        }
    }

    fn advance(&mut self) -> io::Result<bool> {
        let more = self.blocks.skip_to_data();
        self.verified = self.blocks.offset;
        Ok(more? && self.frames.next(&mut self.blocks)?.is_some())
    }
}

struct Wave {
    end: usize,
    /// By executor.
    streams: HashMap<i64, Remote>,
}

enum Current {
    None,
    Local(FileRange),
    Remote { executor: i64, remaining: u64 },
}

/// As a reader, it ends with the present block.
struct Blocks {
    task: Task,
    input: usize,
    reduce: u32,
    next_map: usize,
    waves: VecDeque<Wave>,
    current: Current,
    /// How much of the present block has been read.
    offset: u64,
    reads_neighbours: bool,
}

impl Blocks {
    fn input(&self) -> &proto::ShuffleInput {
        &self.task.stage.spec.shuffles[self.input]
    }

    /// The executor's files, if they need no connection.
    fn on_disk(&self, executor: i64) -> Option<&ShuffleStore> {
        if executor == i64::from(self.task.executor_id()) {
            return Some(&self.task.services.shuffles);
        }
        self.task
            .stage
            .neighbours
            .get(&(executor as u32))
            .filter(|_| self.reads_neighbours)
            .map(|store| &**store)
    }

    /// Whether this executor wrote the present block.
    fn is_own(&self) -> bool {
        self.input().executor_ids[self.next_map - 1] == i64::from(self.task.executor_id())
    }

    /// Whether the present block is read from another executor's files.
    fn is_neighbours(&self) -> bool {
        !self.is_own() && self.on_disk(self.input().executor_ids[self.next_map - 1]).is_some()
    }

    /// False when every block has been read.
    fn skip_to_data(&mut self) -> io::Result<bool> {
        loop {
            match &self.current {
                Current::Local(block) if block.remaining() > 0 => return Ok(true),
                Current::Remote { remaining: 1.., .. } => return Ok(true),
                _ if self.next_map == self.input().task_ids.len() => return Ok(false),
                _ => self.open_next_block()?,
            }
        }
    }

    fn open_next_block(&mut self) -> io::Result<()> {
        let map = self.next_map;
        (self.next_map, self.offset) = (map + 1, 0);
        meter::unmetered(|| self.advance_waves(map));
        let executor = self.input().executor_ids[map];
        self.current = if let Some(store) = self.on_disk(executor) {
            let id = MapOutputId { shuffle: self.input().shuffle_id, task: self.input().task_ids[map] };
            store.block(id, self.reduce)?.map_or(Current::None, Current::Local)
        } else {
            Current::Remote {
                executor,
                remaining: stream(&mut self.waves, executor)?.next_length(&self.task)?,
            }
        };
        Ok(())
    }

    fn advance_waves(&mut self, map: usize) {
        self.waves.pop_front_if(|wave| wave.end <= map);
        while self.waves.len() < 2 {
            let start = self.waves.back().map_or(map, |wave| wave.end);
            if start == self.input().task_ids.len() {
                break;
            }
            self.waves.push_back(self.open_wave(start));
        }
    }

    fn open_wave(&self, start: usize) -> Wave {
        let per_stream = u64::from(STREAM_WINDOW_BYTES) + 2 * CHUNK_BYTES as u64;
        let max_streams = (self.task.services.conf.get(&keys::MAX_SIZE_IN_FLIGHT) / per_stream / 2).max(1);
        let input = self.input();
        let (mut wanted, mut end) = (HashMap::<i64, Vec<u64>>::new(), start);
        for (&executor, &task) in
            input.executor_ids.iter().zip(&input.task_ids).skip(start).take(MAX_MAPS_PER_WAVE)
        {
            if self.on_disk(executor).is_none() {
                if wanted.len() as u64 == max_streams && !wanted.contains_key(&executor) {
                    break;
                }
                wanted.entry(executor).or_default().push(task);
            }
            end += 1;
        }
        let open = |(executor, map_task_ids)| {
            let outputs = outputs_of(&self.task, input, executor as u32, map_task_ids);
            (
                executor,
                Remote::open(&self.task, proto::ShuffleRequest { reduce_partition: self.reduce, ..outputs }),
            )
        };
        Wave { end, streams: wanted.into_iter().map(open).collect() }
    }

    /// Fetches the present block and all after it anew, and goes on from `offset` in it.
    fn reopen(&mut self, offset: u64) -> io::Result<()> {
        meter::unmetered(|| self.waves.clear());
        self.next_map -= 1;
        self.open_next_block()?;
        io::copy(&mut self.take(offset), &mut io::sink()).map(drop)
    }

    fn failure(&self, error: &io::Error) -> FetchFailure {
        let map = self.next_map - 1;
        let unreachable = error.kind() == io::ErrorKind::HostUnreachable;
        let damaged = error.kind() == io::ErrorKind::InvalidData;
        FetchFailure {
            shuffle_id: self.input().shuffle_id,
            map_partition: map as u32,
            unreachable,
            message: format!("cannot read it from executor {}: {error}", self.input().executor_ids[map]),
            also_lost: if unreachable { Vec::new() } else { lost_outputs(&self.task, self.input(), damaged) },
        }
    }
}

impl Read for Blocks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &mut self.current {
            Current::None | Current::Remote { remaining: 0, .. } => 0,
            Current::Local(block) => block.read(buffer)?,
            Current::Remote { executor, remaining } => {
                let wanted = (*remaining).min(buffer.len() as u64) as usize;
                let count = stream(&mut self.waves, *executor)?.read(&self.task, &mut buffer[..wanted])?;
                *remaining -= count as u64;
                count
            }
        };
        self.offset += count as u64;
        Ok(count)
    }
}

impl Drop for Blocks {
    fn drop(&mut self) {
        meter::unmetered(|| self.waves.clear());
    }
}

fn stream(waves: &mut VecDeque<Wave>, executor: i64) -> io::Result<&mut Remote> {
    let stream = waves.front_mut().and_then(|wave| wave.streams.get_mut(&executor));
    stream.ok_or_else(|| io::Error::other("the block was never asked for"))
}

type Opening = JoinHandle<Result<Response<Streaming<proto::ShuffleChunk>>, Status>>;

enum Connection {
    Opening(Opening),
    Open(Box<Streaming<proto::ShuffleChunk>>),
}

/// The blocks that one executor sends for one wave.
struct Remote {
    connection: Connection,
    lengths: VecDeque<u64>,
    data: Bytes,
    error: Option<String>,
}

impl Remote {
    fn open(task: &Task, request: proto::ShuffleRequest) -> Self {
        let peers = &task.services.peers;
        let address = task
            .stage
            .shuffle_server(request.executor_id)
            .ok_or_else(|| io::Error::other("the executor is gone"));
        let client = address.and_then(|address| peers.client(&address));
        let opening = peers.runtime.spawn(async move { client?.fetch_shuffle(request).await });
        Self {
            connection: Connection::Opening(opening),
            lengths: VecDeque::new(),
            data: Bytes::new(),
            error: None,
        }
    }

    fn next_length(&mut self, task: &Task) -> io::Result<u64> {
        loop {
            match self.lengths.pop_front() {
                Some(length) => return Ok(length),
                None => self.receive(task)?,
            }
        }
    }

    fn read(&mut self, task: &Task, buffer: &mut [u8]) -> io::Result<usize> {
        while self.data.is_empty() {
            self.receive(task)?;
        }
        let count = buffer.len().min(self.data.len());
        self.data.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }

    fn receive(&mut self, task: &Task) -> io::Result<()> {
        if let Some(error) = self.error.take() {
            return Err(io::Error::other(error));
        }
        let receive = async {
            loop {
                match &mut self.connection {
                    Connection::Opening(opening) => {
                        let response = opening.await.map_err(io::Error::other)??;
                        self.connection = Connection::Open(Box::new(response.into_inner()));
                    }
                    Connection::Open(stream) => {
                        let chunk = stream
                            .message()
                            .await?
                            .ok_or_else(|| Status::aborted("the stream ended early"))?;
                        self.lengths.extend(chunk.block_lengths);
                        (self.data, self.error) = (chunk.data, chunk.error);
                        return Ok(());
                    }
                }
            }
        };
        let started = Instant::now();
        let outcome = wait(&task.services.peers.runtime, &task.kill, receive);
        traffic::count(|traffic| traffic.fetch_wait += started.elapsed());
        outcome.map_err(|error| io::Error::new(io::ErrorKind::HostUnreachable, error))
    }
}
