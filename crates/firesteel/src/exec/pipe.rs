//! A child process with records on its standard input. One thread serves all three pipes, so none can block another.

use std::fmt::Display;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::process::{Child, Command, Stdio};

use firesteel_rpc::ExecutorLaunch;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::{Env, Stream};
use crate::{Error, Result};

/// How much of the end of standard error goes into an error message.
const STDERR_BYTES: usize = 4 << 10;
/// How often a task that waits for its child looks whether it has been killed.
const KILL_CHECK: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// Reads as the child's standard output, and fails at its end unless the child has succeeded.
pub(crate) struct Pipe<T> {
    program: String,
    child: Child,
    input: Stream<T>,
    unsent: io::Cursor<Vec<u8>>,
    stderr: Vec<u8>,
}

impl<T: Display> Pipe<T> {
    pub(crate) fn start(command: &[String], input: Stream<T>) -> Result<Self> {
        let (program, arguments) =
            command.split_first().ok_or_else(|| Error::usage("`pipe` was given no command"))?;
        let mut command = Command::new(program);
        command.args(arguments).env_remove(ExecutorLaunch::VARIABLE);
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(|error| {
            Error::io(format!(
                "cannot start `{program}`: {error}. It must be installed on every worker, and each argument is an \
                 item of its own: [\"grep\", \"-v\", \"x\"]"
            ))
        })?;
        let pipe = Self {
            program: program.clone(),
            child,
            input,
            unsent: io::Cursor::default(),
            stderr: Vec::new(),
        };
        if let Some(stdin) = &pipe.child.stdin {
            rustix::io::ioctl_fionbio(stdin, true).map_err(io::Error::from)?;
        }
        Ok(pipe)
    }

    fn serve(&mut self, buffer: &mut [u8]) -> Result<usize> {
        while self.child.stdin.is_some() || self.child.stdout.is_some() || self.child.stderr.is_some() {
            Env::check_current()?;
            let [writable, readable, complaining] = self.wait_for_pipes()?;
            if writable {
                self.feed()?;
            }
            if complaining {
                let mut chunk = [0; STDERR_BYTES];
                let count = read_or_close(&mut self.child.stderr, &mut chunk)?;
                // The executor's own log gets all of it.
                drop(io::stderr().write_all(&chunk[..count]));
                self.stderr.extend_from_slice(&chunk[..count]);
                self.stderr.drain(..self.stderr.len().saturating_sub(STDERR_BYTES));
            }
            if readable && let count @ 1.. = read_or_close(&mut self.child.stdout, buffer)? {
                return Ok(count);
            }
        }
        match self.child.wait()? {
            status if status.success() => Ok(0),
            status => {
                let stderr = String::from_utf8_lossy(&self.stderr);
                Err(Error::io(format!("`{}` ended with {status}\n{stderr}", self.program).trim_end()))
            }
        }
    }

    fn wait_for_pipes(&self) -> io::Result<[bool; 3]> {
        let pipes = [
            self.child.stdin.as_ref().map(|pipe| (pipe.as_fd(), PollFlags::OUT)),
            self.child.stdout.as_ref().map(|pipe| (pipe.as_fd(), PollFlags::IN)),
            self.child.stderr.as_ref().map(|pipe| (pipe.as_fd(), PollFlags::IN)),
        ];
        let mut open: Vec<PollFd<'_>> =
            pipes.iter().flatten().map(|(pipe, flags)| PollFd::new(pipe, *flags)).collect();
        rustix::io::retry_on_intr(|| poll(&mut open, Some(&KILL_CHECK)))?;
        let mut ready = open.iter().map(|pipe| !pipe.revents().is_empty());
        Ok(pipes.each_ref().map(|pipe| pipe.is_some() && ready.next() == Some(true)))
    }

    fn feed(&mut self) -> Result<()> {
        let sent = self.unsent.position() as usize;
        if sent == self.unsent.get_ref().len() {
            let mut lines = Vec::new();
            match self.input.next()? {
                Some(batch) => batch.iter().try_for_each(|record| writeln!(lines, "{record}"))?,
                None => self.child.stdin = None,
            }
            self.unsent = io::Cursor::new(lines);
        } else if let Some(stdin) = &mut self.child.stdin {
            match stdin.write(&self.unsent.get_ref()[sent..]) {
                Ok(count) => self.unsent.set_position((sent + count) as u64),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                // As `head` does; its exit status says whether that was meant.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.child.stdin = None,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}

fn read_or_close(pipe: &mut Option<impl Read>, buffer: &mut [u8]) -> io::Result<usize> {
    let count = pipe.as_mut().map_or(Ok(0), |pipe| pipe.read(buffer))?;
    pipe.take_if(|_| count == 0);
    Ok(count)
}

impl<T: Display> Read for Pipe<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.serve(buffer).map_err(io::Error::other)
    }
}

impl<T> Drop for Pipe<T> {
    fn drop(&mut self) {
        // Both do nothing for a child that has been waited for.
        drop(self.child.kill());
        drop(self.child.wait());
    }
}
