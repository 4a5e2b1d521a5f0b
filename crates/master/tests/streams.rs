//! The master over real gRPC streams.
#![cfg(test)]

use std::time::Duration;

use firesteel_conf::Conf;
use firesteel_master::{Master, Ports, Settings};
use firesteel_rpc::proto::master_client::MasterClient;
use firesteel_rpc::proto::{
    ExecutorState, FromApplication, FromWorker, RegisterApplication, RegisterWorker, ToApplication,
    UnregisterApplication, from_application, from_worker, to_application, to_worker,
};
use firesteel_rpc::{Address, Network, PROTOCOL_VERSION};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};

const DEADLINE: Duration = Duration::from_secs(30);

async fn start() -> MasterClient<Channel> {
    let rpc = Network::default().listen(&Address::new("127.0.0.1", 0)).await.unwrap();
    let web = Network::default().listen(&Address::new("127.0.0.1", 0)).await.unwrap();
    let address = Address::new("127.0.0.1", rpc.bound().port());
    let web_address = Address::new("127.0.0.1", web.bound().port());
    let (conf, (ready, leads)) = (Conf::default(), tokio::sync::oneshot::channel());
    let master =
        Master::new(&conf, Settings::new(&conf, address.clone(), web_address), Network::default()).unwrap();
    tokio::spawn(master.run(
        Ports { rpc, web, rest: None },
        || ready.send(()).unwrap(),
        std::future::pending::<()>(),
    ));
    leads.await.unwrap();
    MasterClient::new(Network::default().connect(&address).await.unwrap())
}

fn stream_from<M>(first: M) -> (mpsc::UnboundedSender<M>, UnboundedReceiverStream<M>) {
    let (sender, receiver) = mpsc::unbounded_channel();
    sender.send(first).unwrap();
    (sender, receiver.into())
}

async fn next<M>(stream: &mut Streaming<M>) -> Result<Option<M>, Status> {
    timeout(DEADLINE, stream.message()).await.unwrap()
}

async fn next_state(stream: &mut Streaming<ToApplication>) -> ExecutorState {
    loop {
        if let Some(to_application::Message::Executor(update)) = next(stream).await.unwrap().unwrap().message
        {
            return update.state();
        }
    }
}

fn worker(protocol_version: u32) -> FromWorker {
    let register = RegisterWorker {
        protocol_version,
        worker_id: "worker-1".into(),
        address: "127.0.0.1:7078".into(),
        cores: 2,
        memory_mb: 1024,
        ..Default::default()
    };
    FromWorker { message: Some(from_worker::Message::Register(register)) }
}

#[tokio::test]
async fn a_driver_hears_of_a_vanished_worker_and_its_goodbye_ends_the_stream() {
    let mut master = start().await;
    let (to_master, outgoing) = stream_from(worker(PROTOCOL_VERSION));
    let mut orders = master.attach_worker(outgoing).await.unwrap().into_inner();

    let register = from_application::Message::Register(RegisterApplication {
        protocol_version: PROTOCOL_VERSION,
        driver_address: "127.0.0.1:4000".into(),
        binary_hash: "ab".repeat(32),
        executor_memory_mb: 1024,
        ..Default::default()
    });
    let (driver, outgoing) = stream_from(FromApplication { message: Some(register) });
    let mut news = master.attach_application(outgoing).await.unwrap().into_inner();
    assert_eq!(next_state(&mut news).await, ExecutorState::Launching);
    assert!(matches!(
        next(&mut orders).await.unwrap().unwrap().message,
        Some(to_worker::Message::Registered(_))
    ));
    assert!(matches!(next(&mut orders).await.unwrap().unwrap().message, Some(to_worker::Message::Launch(_))));

    drop((to_master, orders));
    assert_eq!(next_state(&mut news).await, ExecutorState::Lost);

    let unregister = from_application::Message::Unregister(UnregisterApplication::default());
    driver.send(FromApplication { message: Some(unregister) }).unwrap();
    while next(&mut news).await.unwrap().is_some() {}
}

#[tokio::test]
async fn a_refusal_arrives_as_a_status() {
    let (_to_master, outgoing) = stream_from(worker(PROTOCOL_VERSION + 1));
    let mut orders = start().await.attach_worker(outgoing).await.unwrap().into_inner();
    let status = next(&mut orders).await.unwrap_err();
    assert_eq!(status.code(), Code::FailedPrecondition);
    assert!(status.message().contains("protocol version"), "{status}");
}
