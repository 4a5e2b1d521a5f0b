//! An operator's place in a running task.

use std::io::Read;
use std::rc::Rc;

use bytes::Buf;

use super::stream::with_stack;
use super::{Env, Stream, shuffle};
use crate::plan::{PlanInput, PlanNode, SourceData};
use crate::{Data, Error, Result};

/// One partition of one node of the stage's plan.
#[derive(Clone)]
pub(crate) struct At {
    pub(crate) env: Rc<Env>,
    node: usize,
    /// Which of the node's ops is running.
    layer: usize,
    /// These records are only being looked at, and a later job will compute them again.
    pub(crate) probe: bool,
    /// A sample of them will do.
    pub(crate) glimpse: bool,
    pub(crate) partition: u32,
}

impl At {
    pub(super) fn root(env: &Rc<Env>) -> Self {
        Self {
            env: env.clone(),
            node: 0,
            layer: 0,
            probe: false,
            glimpse: false,
            partition: env.task.partition,
        }
    }

    fn node(&self) -> &PlanNode {
        &self.env.plan.nodes[self.node]
    }

    /// This partition's own records: what a sink consumes.
    pub(crate) fn open<T: 'static>(&self) -> Result<Stream<T>> {
        with_stack(|| self.node().layers[self.layer].run(self))
    }

    /// This partition as it would be without the cache or checkpoint that is asking.
    pub(crate) fn underneath<T: 'static>(&self) -> Result<Stream<T>> {
        // What is kept is not computed again.
        Self { layer: self.layer + 1, probe: false, glimpse: false, ..self.clone() }.open()
    }

    /// [`Self::parent`], with nothing added to accumulators.
    pub(crate) fn probe_parent<T: 'static>(&self) -> Result<Stream<T>> {
        Self { probe: true, ..self.clone() }.parent()
    }

    /// [`Self::probe_parent`], with files read only here and there. The whole lineage must allow that.
    pub(crate) fn glimpse_parent<T: 'static>(&self) -> Result<Stream<T>> {
        Self { glimpse: true, ..self.clone() }.probe_parent()
    }

    pub(crate) fn dataset(&self) -> u32 {
        self.node().dataset
    }

    pub(crate) fn inputs(&self) -> usize {
        self.node().inputs.len()
    }

    /// The same partition of the first input.
    pub(crate) fn parent<T: 'static>(&self) -> Result<Stream<T>> {
        self.narrow(0, self.partition)
    }

    /// Any partition of a narrow input.
    pub(crate) fn narrow<T: 'static>(&self, input: usize, partition: u32) -> Result<Stream<T>> {
        match self.node().inputs[input] {
            PlanInput::Node(node) => Self { node, layer: 0, partition, ..self.clone() }.open(),
            PlanInput::Shuffle(_) => Err(Error::bug("a narrow operator reads a shuffle")),
        }
    }

    /// This partition of a union.
    pub(crate) fn concatenated<T: 'static>(&self) -> Result<Stream<T>> {
        let starts = &self.node().starts;
        let input = starts.partition_point(|&start| start <= self.partition) - 1;
        self.narrow(input, self.partition - starts[input])
    }

    pub(crate) fn is_shuffled(&self, input: usize) -> bool {
        matches!(self.node().inputs[input], PlanInput::Shuffle(_))
    }

    /// This partition's share of an input, whether that was shuffled or in place already.
    pub(crate) fn wide<T: Data>(&self, input: usize) -> Result<Stream<T>> {
        match self.node().inputs[input] {
            PlanInput::Node(_) => self.narrow(input, self.partition),
            PlanInput::Shuffle(id) => shuffle::read(&self.env, id, self.partition),
        }
    }

    /// What the driver prepared for this partition of a source.
    pub(crate) fn source<T: Data>(&self) -> Result<Stream<T>> {
        let frames: Box<dyn Read> = match &self.node().source {
            SourceData::Inline(partitions) => Box::new(partitions[self.partition as usize].clone().reader()),
            SourceData::OnDriver => {
                Box::new(self.env.task.fetch_source(self.node().dataset, self.partition)?)
            }
        };
        Ok(Stream::of_frames(frames))
    }

    /// [`Self::source`], where the driver prepared one value for each partition.
    pub(crate) fn prepared<T: Data>(&self) -> Result<T> {
        self.source()?.collect()?.pop().ok_or_else(|| Error::bug("nothing was prepared for a partition"))
    }
}
