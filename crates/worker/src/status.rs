//! What the worker shows of itself, on its own pages and to the master.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use firesteel_rpc::proto::worker_status_server::WorkerStatus;
use firesteel_rpc::proto::{DescribeRequest, LogPiece, LogRequest, WorkerSnapshot};
use firesteel_web::Problem;
use firesteel_web::worker::{MAX_LOG_BYTES, Workers};
use rustix::fs::{OFlags, SeekFrom};
use tokio::sync::{mpsc, oneshot};
use tonic::{Request, Response};

use crate::housekeeping::is_id;

#[derive(Clone)]
pub(crate) struct Status {
    /// The worker's loop answers these.
    pub requests: mpsc::Sender<oneshot::Sender<WorkerSnapshot>>,
    pub work_dir: PathBuf,
}

#[tonic::async_trait]
impl Workers for Status {
    async fn describe(&self, _: &str) -> Result<WorkerSnapshot, Problem> {
        let (reply, snapshot) = oneshot::channel();
        drop(self.requests.send(reply).await);
        snapshot.await.map_err(|_| Problem::unavailable("the worker is stopping"))
    }

    async fn read_log(&self, _: &str, request: LogRequest) -> Result<LogPiece, Problem> {
        let owner = match (&request.owner_id, request.executor_id) {
            (app, Some(executor)) if is_id(app, "app-") => format!("{app}/{executor}"),
            (driver, None) if is_id(driver, "driver-") => driver.clone(),
            _ => return Err(Problem::invalid("that is not the id of an application or a driver")),
        };
        let path = self.work_dir.join(&owner).join(if request.stdout { "stdout" } else { "stderr" });
        let read = tokio::task::spawn_blocking(move || read(&path, &request)).await;
        read.map_err(io::Error::from).flatten().map_err(|error| match error.kind() {
            ErrorKind::NotFound => Problem::not_found(format!(
                "this worker has no log of {owner}: it has not run here, or has been cleaned up (spark.worker.cleanup.*)"
            )),
            _ => Problem::unavailable(format!("cannot read the log of {owner}: {error}")),
        })
    }
}

fn read(path: &Path, request: &LogRequest) -> io::Result<LogPiece> {
    // The job may have put something else in its place.
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK;
    let file = File::options().read(true).custom_flags(flags.bits().cast_signed()).open(path)?;
    let file_length = file.metadata()?.len();
    let first_offset = first_data(&file, file_length)?;
    let length = u64::from(request.length.min(MAX_LOG_BYTES));
    let mut offset =
        request.offset.unwrap_or(file_length.saturating_sub(length)).clamp(first_offset, file_length);
    let mut data = vec![0; length.min(file_length - offset) as usize];
    file.read_exact_at(&mut data, offset)?;
    if request.offset.is_none()
        && offset > first_offset
        && let Some(end) = data.iter().position(|&byte| byte == b'\n').filter(|end| end + 1 < data.len())
    {
        offset += data.drain(..=end).len() as u64;
    }
    Ok(LogPiece { data: data.into(), offset, first_offset, file_length })
}

/// Rolling leaves a hole at the start, whose last block may be partly zeros.
fn first_data(file: &File, file_length: u64) -> io::Result<u64> {
    let block = rustix::fs::seek(file, SeekFrom::Data(0)).unwrap_or(0).min(file_length);
    let mut start = [0; 4096];
    let count = file.read_at(&mut start, block)?;
    Ok(file_length.min(block + start[..count].iter().take_while(|&&byte| byte == 0).count() as u64))
}

#[tonic::async_trait]
impl WorkerStatus for Status {
    async fn describe(&self, _: Request<DescribeRequest>) -> Result<Response<WorkerSnapshot>, tonic::Status> {
        Ok(Response::new(Workers::describe(self, "").await?))
    }

    async fn read_log(&self, request: Request<LogRequest>) -> Result<Response<LogPiece>, tonic::Status> {
        Ok(Response::new(Workers::read_log(self, "", request.into_inner()).await?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tail_begins_with_a_line_and_no_piece_is_of_the_hole() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().write_all_at(b"one\ntwo\nthree\n", 100_000).unwrap();
        let piece = |offset, length| {
            let piece = read(file.path(), &LogRequest { offset, length, ..LogRequest::default() }).unwrap();
            (piece.offset - 100_000, String::from_utf8(piece.data.to_vec()).unwrap())
        };
        assert_eq!(piece(None, 8), (8, "three\n".into()));
        assert_eq!(piece(None, 3), (11, "ee\n".into()));
        assert_eq!(piece(None, 1000), (0, "one\ntwo\nthree\n".into()));
        assert_eq!(piece(Some(0), 5), (0, "one\nt".into()));
        assert_eq!(piece(Some(u64::MAX), 5), (14, String::new()));
    }
}
