//! Running a job: what every action is made of.

use bytes::Bytes;
use firesteel_conf::keys;

use crate::driver::Attempt;
use crate::exec::{At, Stream};
use crate::plan::{JobPlan, Op, Site};
use crate::ship::Code;
use crate::{Data, Error, ErrorKind, Rdd, Result, codec};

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
        let partitions = match partitions {
            Some(partitions) => partitions,
            None => (0..self.node.resolve()?.partitions).collect(),
        };
        let (conf, driver) = (self.context().conf(), self.context().driver());
        let mut attempts_left = conf.get(&keys::STAGE_MAX_ATTEMPTS);
        loop {
            let lineage = self.node.lineage()?;
            let plan = JobPlan::new(site, &lineage, sink.clone());
            let shuffle =
                match driver.run_job(plan, partitions.clone(), conf.get(&keys::DRIVER_MAX_RESULT_SIZE))? {
                    Attempt::Restart(shuffle) => shuffle,
                    Attempt::Results(results) => {
                        results.into_iter().try_for_each(take).map_err(|error| error.context(site))?;
                        return lineage.iter().try_for_each(|ancestor| ancestor.node.complete_checkpoint());
                    }
                };
            let reader = lineage.iter().find(|ancestor| ancestor.resolved.reads(shuffle));
            let complaint = format!(
                "the input of {} was different when it was computed again after a fault. Make the closures before it \
                 repeatable (no HashMap order, clock or unseeded random numbers), or checkpoint their result",
                reader.map_or(site, |reader| reader.node.site)
            );
            attempts_left -= 1;
            if attempts_left == 0 {
                return Err(Error::new(
                    ErrorKind::Task,
                    format!("{site} failed, having started over too often: {complaint}"),
                ));
            }
            tracing::warn!("{site} starts over: {complaint}");
            lineage.iter().for_each(|ancestor| ancestor.node.restart_checkpoint());
        }
    }

    /// This dataset, for a first look within an action that will compute it again. Accumulators count only the latter.
    pub(crate) fn probed(&self, site: Site) -> Self {
        self.derive(site, |planning| Ok(planning.one_to_one(Op::new(&(), |(), at| at.probe_parent::<T>())?)))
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
