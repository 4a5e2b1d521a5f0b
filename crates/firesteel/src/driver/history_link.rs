//! Sends the application's history to whichever master leads, as the bytes of its file.

use std::sync::Arc;
use std::time::Duration;

use firesteel_history::file;
use firesteel_rpc::proto::HistoryPiece;
use firesteel_rpc::proto::master_status_client::MasterStatusClient;
use firesteel_rpc::{LeaderSearch, pieces};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::master_link::{FAREWELL_TIMEOUT, RETRY_PAUSE, is_refusal};
use super::recorder::Journal;

const SEND_INTERVAL: Duration = Duration::from_millis(250);
/// A file keeps what the history has forgotten, so it is begun again when it has grown by this and its first size.
const SLACK_BYTES: usize = 16 << 20;

pub(super) struct HistoryLink {
    ending: watch::Sender<bool>,
    sender: JoinHandle<()>,
}

impl HistoryLink {
    pub(super) fn start(masters: Arc<LeaderSearch>, journal: Journal) -> Self {
        let (ending, is_ending) = watch::channel(false);
        Self { ending, sender: tokio::spawn(keep_sending(masters, journal, is_ending)) }
    }

    /// Waits until the master has it all, so that its pages are complete when the job exits.
    pub(super) async fn finish(self) {
        self.ending.send_replace(true);
        drop(timeout(FAREWELL_TIMEOUT, self.sender).await);
    }
}

async fn keep_sending(masters: Arc<LeaderSearch>, journal: Journal, mut is_ending: watch::Receiver<bool>) {
    loop {
        let leader = masters.leader_however_late().await;
        let (outbox, outgoing) = mpsc::channel(2);
        let mut master = MasterStatusClient::new(leader.channel.clone());
        let file = async { Ok(send_file(outbox, &journal, &mut is_ending).await) };
        let outcome = tokio::select! {
            outcome = async { tokio::try_join!(file, master.record_history(ReceiverStream::new(outgoing))) } => outcome,
            () = masters.superseded(&leader) => Err(Status::unavailable("another master leads now")),
        };
        match outcome {
            Ok((true, _)) => return,
            Ok((false, _)) => {}
            Err(status) if is_refusal(&status) => {
                return tracing::warn!(
                    "the master keeps no history of this application: {}",
                    status.message()
                );
            }
            Err(_) => sleep(RETRY_PAUSE).await,
        }
    }
}

/// True if it holds the application's end.
async fn send_file(
    outbox: mpsc::Sender<HistoryPiece>,
    journal: &Journal,
    is_ending: &mut watch::Receiver<bool>,
) -> bool {
    let mut app_id = journal.open().application().id.clone();
    let (mut is_last, mut bytes) = (*is_ending.borrow(), file::beginning(&mut journal.open()));
    let (mut sent, limit) = (0, 2 * bytes.len() + SLACK_BYTES);
    loop {
        sent += bytes.len();
        for (data, current) in pieces(bytes.into()).filter(|(data, _)| !data.is_empty()) {
            // The call itself says why.
            drop(outbox.send(HistoryPiece { app_id: std::mem::take(&mut app_id), data, current }).await);
        }
        if is_last || sent > limit {
            return is_last;
        }
        is_last = timeout(SEND_INTERVAL, is_ending.wait_for(|&is_ending| is_ending)).await.is_ok();
        bytes = file::continuation(&mut journal.open());
    }
}
