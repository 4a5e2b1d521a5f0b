//! A block that is damaged on its way is fetched once more, and reading goes on where it stood.

#![allow(clippy::unwrap_used)]

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use firesteel_blocks::{BlockService, BlockSource};
use firesteel_conf::Conf;
use firesteel_executor::{DriverLink, Identity, KillSwitch, Services, ShuffleReader, Stage, Task};
use firesteel_rpc::proto::{self, FetchFailure, block_id};
use firesteel_rpc::{Address, Network};
use firesteel_storage::{Chunks, MapOutputId, Scratch, ShuffleStore, ShuffleWriter};

const MAPS: u32 = 3;
/// Several frames' worth.
const RECORDS_PER_MAP: u32 = 50_000;

/// Serves its first requests from a damaged copy of the outputs.
struct Flaky {
    bad_requests: usize,
    requests: AtomicUsize,
    damaged: Arc<ShuffleStore>,
    intact: Arc<ShuffleStore>,
}

impl BlockSource for Flaky {
    fn open(&self, _: &block_id::Id) -> io::Result<Chunks> {
        Err(io::ErrorKind::NotFound.into())
    }

    fn shuffles(&self, _: &proto::ShuffleRequest) -> Option<Arc<ShuffleStore>> {
        let is_bad = self.requests.fetch_add(1, Ordering::SeqCst) < self.bad_requests;
        Some(if is_bad { &self.damaged } else { &self.intact }.clone())
    }
}

fn outputs(dir: &tempfile::TempDir) -> Arc<ShuffleStore> {
    let store = ShuffleStore::new(Scratch::borrowed(vec![dir.path().to_owned()]).unwrap(), 0);
    for map in 0..MAPS {
        let mut writer = ShuffleWriter::new(store.clone(), 1, false);
        for n in map * RECORDS_PER_MAP..(map + 1) * RECORDS_PER_MAP {
            writer.push(0, |out| out.write_all(&n.to_le_bytes())).unwrap();
        }
        writer.commit(MapOutputId { shuffle: 0, task: map.into() }).unwrap();
    }
    store
}

fn read_with_damage_at(offset: usize, bad_requests: usize) -> Result<Vec<u32>, FetchFailure> {
    let dirs = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let [damaged, intact] = dirs.each_ref().map(outputs);
    let middle_map = dirs[0].path().join("shuffle_0_1_0.data");
    let mut bytes = std::fs::read(&middle_map).unwrap();
    bytes[offset] ^= 1;
    std::fs::write(middle_map, bytes).unwrap();

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (address, services) = runtime.block_on(async {
        let listener = Network::default().listen(&Address::new("127.0.0.1", 0)).await.unwrap();
        let address = listener.bound().to_string();
        let source = Arc::new(Flaky { bad_requests, requests: AtomicUsize::new(0), damaged, intact });
        let server = Network::default().server().add_service(BlockService::server(source.clone()));
        tokio::spawn(server.serve_with_incoming(listener.incoming()));
        let identity =
            Identity { app_id: String::new(), executor_id: 0, host: String::new(), cores: 1, memory_mb: 64 };
        let scratch = Scratch::private(&[std::env::temp_dir()]).unwrap();
        (
            address,
            Services::new(identity, Conf::default(), scratch, DriverLink::InProcess(source), Arc::new(drop)),
        )
    });
    let input = proto::ShuffleInput {
        shuffle_id: 0,
        executor_ids: vec![1; MAPS as usize],
        task_ids: (0..MAPS.into()).collect(),
    };
    let spec = proto::Stage { shuffles: vec![input], executors: [(1, address)].into(), ..Default::default() };
    let stage = Arc::new(Stage::new(spec, &services));
    let task = Task { id: 9, partition: 0, attempt: 0, stage, services, kill: KillSwitch::default() };

    let (mut reader, mut numbers) = (ShuffleReader::open(&task, 0, 0)?, Vec::new());
    while let Some(frame) = reader.next_frame()? {
        numbers.extend(frame.data.as_chunks().0.iter().copied().map(u32::from_le_bytes));
    }
    Ok(numbers)
}

#[test]
fn damage_in_any_frame_is_overcome_by_one_more_fetch() {
    for offset in [0, 5, 100_000, 200_000] {
        assert!(
            read_with_damage_at(offset, 1).unwrap().into_iter().eq(0..MAPS * RECORDS_PER_MAP),
            "at {offset}"
        );
    }
}

#[test]
fn damage_that_stays_names_its_map_output_and_no_other() {
    let failure = read_with_damage_at(100_000, usize::MAX).unwrap_err();
    assert_eq!((failure.map_partition, failure.also_lost, failure.unreachable), (1, vec![1], false));
}
