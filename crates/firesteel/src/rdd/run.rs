//! Running a job: what every action is made of.

use bytes::Bytes;
use firesteel_conf::keys;

use crate::exec::{At, Stream};
use crate::plan::{JobPlan, Op, Site};
use crate::ship::Code;
use crate::{Data, Rdd, Result, codec};

/// What a task makes of its partition.
pub(crate) type Summarise<S, T, R> = fn(S, Stream<T>, &At) -> Result<R>;

impl<T: Data> Rdd<T> {
    /// Runs `sink` on `partitions`, or on all. `take` gets the results in that order.
    pub(crate) fn run_raw(
        &self,
        site: Site,
        partitions: Option<Vec<u32>>,
        sink: Op,
        take: &mut dyn FnMut(Bytes) -> Result<()>,
    ) -> Result<()> {
        let lineage = self.node.lineage()?;
        let partitions = match partitions {
            Some(partitions) => partitions,
            None => (0..self.node.resolve()?.partitions).collect(),
        };
        let limit = self.context().conf().get(&keys::DRIVER_MAX_RESULT_SIZE);
        self.context().driver().run_job(site, JobPlan::new(&lineage, sink), partitions, limit, take)?;
        lineage.iter().try_for_each(|ancestor| ancestor.node.complete_checkpoint())
    }

    /// Gives each partition's summary to `take`, in order.
    pub(crate) fn run<S: Data, R: Data>(
        &self,
        site: Site,
        value: &S,
        summarise: Summarise<S, T, R>,
        mut take: impl FnMut(R),
    ) -> Result<()> {
        let sink = Op::new(&(Code(summarise), value.clone()), |(Code(summarise), value), at| {
            codec::encode(&summarise(value, at.open()?, at)?)
        });
        self.run_raw(site, None, sink.map_err(|error| error.context(site))?, &mut |bytes| {
            codec::decode(&bytes).map(&mut take)
        })
    }
}
