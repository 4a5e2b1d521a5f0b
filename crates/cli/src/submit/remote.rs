//! Errands to the master: handing it a driver, asking after the cluster, and killing.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use firesteel_conf::{Conf, keys};
use firesteel_rpc::proto::master_status_client::MasterStatusClient;
use firesteel_rpc::proto::submissions_client::SubmissionsClient;
use firesteel_rpc::proto::{
    ApplicationId, Chunk, DescribeRequest, DriverDescription, DriverId, DriverState, DriverStatus,
};
use firesteel_rpc::{CHUNK_BYTES, LeaderSearch, MasterUrl, Network, binary, root_cause, user_name};
use tokio::time::sleep;
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::daemon::Result;

const POLL_INTERVAL: Duration = Duration::from_millis(100);

type Client = SubmissionsClient<Channel>;

pub(super) struct Masters {
    search: LeaderSearch,
    /// How long to look for a leader. Once one has answered, long enough for another to take its place.
    patience: Duration,
    network_timeout: Duration,
}

impl Masters {
    /// Must be called on the runtime.
    pub(super) fn new(conf: &Conf, purpose: &str) -> Result<Self> {
        let url = conf.get(&keys::MASTER);
        if url.starts_with("local") {
            return Err(format!(
                "{purpose} needs a cluster, and the master is `{url}`: give --master spark://HOST:PORT"
            )
            .into());
        }
        let network = Network::from_conf(conf)?;
        let search = LeaderSearch::start(&network, &url.parse::<MasterUrl>()?);
        Ok(Self {
            search,
            patience: conf.get(&keys::MASTER_CONNECT_TIMEOUT),
            network_timeout: network.timeout(),
        })
    }

    /// Repeats `call` if the master changes under it.
    async fn call<T>(&mut self, call: impl AsyncFn(Channel) -> std::result::Result<T, Status>) -> Result<T> {
        let mut first_failure = None;
        loop {
            let leader = self.search.leader_within(self.patience, self.network_timeout).await?;
            self.patience = self.patience.max(self.network_timeout);
            let outcome = tokio::select! {
                outcome = call(leader.channel.clone()) => outcome,
                () = self.search.superseded(&leader) => continue,
            };
            let status = match outcome {
                Ok(answer) => return Ok(answer),
                Err(status) => status,
            };
            let is_passing =
                matches!(status.code(), Code::Unavailable | Code::Unknown | Code::Cancelled | Code::Internal);
            if !is_passing || first_failure.get_or_insert_with(Instant::now).elapsed() > self.network_timeout
            {
                return Err(root_cause(&status).into());
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    async fn status(&mut self, id: &str) -> Result<DriverStatus> {
        self.call(async |master| {
            Ok(Client::new(master).status(DriverId { id: id.to_owned() }).await?.into_inner())
        })
        .await
    }

    /// Tells of every change on standard error, until `is_enough`.
    async fn follow(
        &mut self,
        mut status: DriverStatus,
        is_enough: fn(&DriverStatus) -> bool,
    ) -> Result<DriverStatus> {
        let mut told = None;
        loop {
            let news = (status.state, status.restarts, status.worker_id.clone());
            if told.replace(news.clone()) != Some(news) {
                let _ = writeln!(io::stderr(), "{}", describe(&status));
            }
            if is_enough(&status) {
                return Ok(status);
            }
            sleep(POLL_INTERVAL).await;
            let id = status.id;
            status = self
                .status(&id)
                .await
                .map_err(|error| format!("lost sight of {id}, which may still run: {error}"))?;
        }
    }
}

/// Prints the driver's id, which is all that goes to standard output.
pub(super) async fn submit(conf: &Conf, path: &Path, arguments: Vec<String>) -> Result<ExitCode> {
    let mut masters = Masters::new(conf, "cluster mode")?;
    let files = conf.side_files()?;
    for path in files.values() {
        open(path.as_ref())
            .map_err(|error| format!("cannot ship `{path}` (--files, spark.files): {error}"))?;
    }
    let description = DriverDescription {
        request_id: format!("{:032x}", fastrand::u128(..)),
        program: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        user: user_name(),
        arguments,
        ..DriverDescription::from_conf(conf)
    };
    // One call, since a new master may lack what the old one was given.
    let submission = async |master| {
        let (mut master, mut description) = (Client::new(master), description.clone());
        description.binary_hash = upload(&mut master, path).await?;
        for (name, path) in &files {
            description.files.insert(name.clone(), upload(&mut master, path.as_ref()).await?);
        }
        Ok(master.submit(description).await?.into_inner())
    };
    let status = masters.call(submission).await?;
    let _ = writeln!(io::stdout(), "{}", status.id);
    if !conf.get(&keys::SUBMIT_WAIT) {
        return masters.follow(status, |_| true).await.map(|_| ExitCode::SUCCESS);
    }
    let end = masters.follow(status, |status| status.state().is_final()).await?;
    let own_code = end.exit_code.and_then(|code| u8::try_from(code).ok()).filter(|&code| code != 0);
    Ok(if end.state() == DriverState::Finished { ExitCode::SUCCESS } else { own_code.unwrap_or(1).into() })
}

pub(super) async fn status(conf: &Conf, id: &str) -> Result<ExitCode> {
    let status = Masters::new(conf, "--status")?.status(id).await?;
    let _ = writeln!(io::stdout(), "{}", describe(&status));
    Ok(ExitCode::SUCCESS)
}

/// Or one application of it.
pub(super) async fn describe_cluster(conf: &Conf, app_id: &str) -> Result<ExitCode> {
    let fetch = async |master| {
        let (mut chunks, mut text) = (
            MasterStatusClient::new(master)
                .describe(DescribeRequest { app_id: app_id.to_owned() })
                .await?
                .into_inner(),
            Vec::new(),
        );
        while let Some(chunk) = chunks.message().await? {
            text.extend(chunk.data);
        }
        Ok(text)
    };
    let text = Masters::new(conf, "--status")?.call(fetch).await?;
    let _ = io::stdout().write_all(&text);
    Ok(ExitCode::SUCCESS)
}

pub(super) async fn kill_application(conf: &Conf, id: &str) -> Result<ExitCode> {
    let kill = async |master| {
        MasterStatusClient::new(master).kill_application(ApplicationId { id: id.to_owned() }).await
    };
    Masters::new(conf, "--kill")?.call(kill).await?;
    describe_cluster(conf, id).await
}

/// Returns when the driver has ended, unless its worker is out of touch.
pub(super) async fn kill(conf: &Conf, id: &str) -> Result<ExitCode> {
    let mut masters = Masters::new(conf, "--kill")?;
    let mut status = masters
        .call(async |master| Ok(Client::new(master).kill(DriverId { id: id.to_owned() }).await?.into_inner()))
        .await?;
    while status.state() == DriverState::Running {
        sleep(POLL_INTERVAL).await;
        status = masters.status(id).await?;
    }
    let _ = writeln!(io::stdout(), "{}", describe(&status));
    Ok(ExitCode::SUCCESS)
}

fn describe(status: &DriverStatus) -> String {
    let mut text = format!("{} is {}", status.id, status.state().name());
    if !status.worker_id.is_empty()
        && !matches!(status.state(), DriverState::Submitted | DriverState::Relaunching)
    {
        text += &format!(" on {}", status.worker_id);
    }
    match (status.state(), status.restarts) {
        (_, 0) => {}
        (DriverState::Running, restarts) => text += &format!(", restart {restarts}; before that"),
        (_, restarts) => text += &format!(", after restart {restarts}"),
    }
    if !status.message.is_empty() {
        // The end of a log is not to steer this terminal.
        text += ": ";
        text.extend(status.message.chars().filter(|&c| !c.is_control() || c == '\n' || c == '\t'));
    }
    text
}

fn open(path: &Path) -> io::Result<File> {
    // Before opening, which would wait for ever on a pipe.
    if path.metadata()?.is_file() {
        File::open(path)
    } else {
        Err(io::Error::other("it is not a regular file"))
    }
}

/// Returns the hash. A read that fails cuts the upload short, which the hash then shows.
async fn upload(master: &mut Client, path: &Path) -> std::result::Result<String, Status> {
    let unreadable = |error| Status::aborted(format!("cannot upload {}: {error}", path.display()));
    let hash = open(path).and_then(binary::hash).map_err(unreadable)?;
    let file = open(path).map_err(unreadable)?;
    let chunks = std::iter::from_fn(move || {
        let mut data = Vec::with_capacity(CHUNK_BYTES);
        (&file).take(CHUNK_BYTES as u64).read_to_end(&mut data).ok().filter(|&count| count > 0)?;
        Some(Chunk { data: data.into() })
    });
    if master.upload(tokio_stream::iter(chunks)).await?.into_inner().hash == hash {
        Ok(hash)
    } else {
        Err(unreadable(io::Error::new(ErrorKind::InvalidData, "it changed meanwhile. Submit again")))
    }
}
