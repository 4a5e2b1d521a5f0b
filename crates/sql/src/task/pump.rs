//! Running DataFusion's asynchronous operators as an iterator, on the task's own thread.
//!
//! An operator that wants a block leaves a request, and the pump steps out of the runtime to serve it. So the engine's
//! iterators never run inside a future, and nothing interleaves by chance.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::Poll;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SendableRecordBatchStream;
use firesteel::{Error, ErrorKind, Records, or_fail};
use futures_util::{Stream, StreamExt, stream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{mpsc, oneshot};

use super::{Shared, Shipped, Sink, spilling_join};
use crate::block::Block;
use crate::engine::Plan;
use crate::error::Fallible;

type Request = (usize, oneshot::Sender<Block>);

pub(super) struct Requests {
    sender: mpsc::UnboundedSender<Request>,
    receiver: mpsc::UnboundedReceiver<Request>,
}

impl Requests {
    pub(super) fn new() -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        Self { sender, receiver }
    }

    pub(super) fn blocks_of(&self, input: usize) -> impl Stream<Item = Block> + use<> {
        let blocks = stream::unfold(self.sender.clone(), move |requests| async move {
            let (reply, block) = oneshot::channel();
            requests.send((input, reply)).ok()?;
            Some((block.await.ok()?, requests))
        });
        blocks.fuse()
    }
}

pub(crate) struct Pump<S: Sink> {
    running: Option<Running<S>>,
    ready: VecDeque<S::Item>,
    shared: Rc<Shared>,
}

struct Running<S> {
    output: SendableRecordBatchStream,
    plan: Plan,
    runtime: Runtime,
    requests: Requests,
    inputs: Vec<Records<Block>>,
    sink: S,
}

enum Event {
    Output(Option<datafusion::common::Result<RecordBatch>>),
    Request(Request),
    Cancelled,
}

impl<S: Sink> Pump<S> {
    pub(crate) fn start(shipped: Shipped, inputs: Vec<Records<Block>>) -> Fallible<Self> {
        let shared = Shared::current()?;
        let running = shared.workspace.hold(|| -> Fallible<_> {
            let requests = Requests::new();
            let (sink, plan) = S::take_from(shipped.receive(&shared, &requests)?, shared.task.partition())?;
            let plan = spilling_join::install(plan)?;
            let runtime = Builder::new_current_thread().build()?;
            let output = runtime.block_on(async { plan.execute(0, shared.services.clone()) })?;
            Ok(Running { output, plan, runtime, requests, inputs, sink })
        })?;
        Ok(Self { running: Some(running), ready: VecDeque::new(), shared })
    }

    fn stop(&mut self) {
        if let Some(running) = self.running.take() {
            self.shared.workspace.count_spill(spilling_join::spilled_bytes(&running.plan));
            self.shared.workspace.hold(|| drop(running));
        }
    }
}

impl<S: Sink> Running<S> {
    /// False at the end.
    fn step(&mut self, shared: &Shared, ready: &mut VecDeque<S::Item>) -> Fallible<bool> {
        let event = self.runtime.block_on(poll_fn(|context| {
            if shared.task.is_cancelled() {
                return Poll::Ready(Event::Cancelled);
            }
            if let Poll::Ready(batch) = self.output.poll_next_unpin(context) {
                return Poll::Ready(Event::Output(batch));
            }
            self.requests
                .receiver
                .poll_recv(context)
                .map(|request| request.map_or(Event::Cancelled, Event::Request))
        }));
        match event {
            Event::Output(Some(batch)) => self.sink.push(batch?, ready)?,
            Event::Output(None) => return self.sink.finish(ready).map(|()| false),
            // A reply that is dropped ends the input.
            Event::Request((input, reply)) => drop(self.inputs[input].next().map(|block| reply.send(block))),
            Event::Cancelled => return Err(Error::new(ErrorKind::Cancelled, "the task was killed").into()),
        }
        Ok(true)
    }
}

impl<S: Sink> Iterator for Pump<S> {
    type Item = S::Item;

    fn next(&mut self) -> Option<S::Item> {
        loop {
            if let Some(item) = self.ready.pop_front() {
                self.shared.workspace.hand_over(S::size(&item));
                return Some(item);
            }
            let running = self.running.as_mut()?;
            if !or_fail(self.shared.workspace.hold(|| running.step(&self.shared, &mut self.ready))) {
                self.stop();
            }
        }
    }
}

impl<S: Sink> Drop for Pump<S> {
    fn drop(&mut self) {
        self.stop();
    }
}
