//! Runs a stage exactly while some job needs it.
//!
//! Between events, a needed stage either has an open attempt or, in the eyes of each job that needs it, an
//! unfinished parent which that job needs too. So no job can wait for something that nobody is computing.

use super::cut::Cut;
use super::stage::{Kind, Snapshot};
use super::{DagScheduler, preferences};
use crate::protocol::{Directive, Owner};
use crate::{Action, JobId, JobStage, StageId, StageKey, StageOutput, StageStart};

impl DagScheduler {
    /// Records that the job needs a stage, for the sake of `child` unless it is the result stage.
    pub(super) fn need(&mut self, job_id: JobId, id: StageId, child: Option<StageId>) {
        let (Some(job), Some(stage)) = (self.jobs.get_mut(&job_id), self.stages.get_mut(&id)) else { return };
        job.needs.entry(id).or_default().children.extend(child);
        if let Some(child) = child {
            job.needs.entry(child).or_default().parents.insert(id);
        }
        if stage.jobs.insert(job_id) {
            self.unreviewed.insert((job_id, id));
            self.demand_changed(id);
        }
    }

    /// The job no longer needs the stage, nor any ancestor that it needed for that stage alone.
    pub(super) fn withdraw(&mut self, job_id: JobId, stage: StageId) {
        let mut unneeded = vec![stage];
        while let Some(id) = unneeded.pop() {
            let Some(job) = self.jobs.get_mut(&job_id) else { return };
            let Some(need) = job.needs.remove(&id) else { continue };
            for child in need.children {
                let parents = &mut job.needs.entry(child).or_default().parents;
                parents.remove(&id);
                if parents.is_empty() {
                    self.unreviewed.insert((job_id, child));
                }
            }
            for parent in need.parents {
                let children = &mut job.needs.entry(parent).or_default().children;
                children.remove(&id);
                if children.is_empty() {
                    unneeded.push(parent);
                }
            }
            if let Some(stage) = self.stages.get_mut(&id) {
                stage.jobs.remove(&job_id);
                self.demand_changed(id);
            }
        }
    }

    /// Starts an attempt if the stage has none and its inputs exist; otherwise asks for the missing parents.
    pub(super) fn review(&mut self, job_id: JobId, id: StageId) {
        let (Some(job), Some(stage)) = (self.jobs.get(&job_id), self.stages.get(&id)) else { return };
        let Some(need) = job.needs.get(&id) else { return };
        if stage.open.is_some() {
            return;
        }
        let last = match stage.kind {
            Kind::Map { shuffle, .. } => job.shuffles[&shuffle],
            Kind::Result { .. } => job.lineage.datasets.len() - 1,
        };
        let cut = Cut::whole(&job.lineage, last);
        let mut missing: Vec<_> =
            cut.shuffles.iter().filter(|id| !self.map_outputs.is_complete(**id)).collect();
        if !missing.is_empty() {
            let uncached = Cut::until(&job.lineage, last, |dataset| self.blocks.has_all(dataset));
            missing.retain(|shuffle| uncached.shuffles.contains(shuffle) || stage.exposed.contains(shuffle));
        }
        if missing.is_empty() && need.parents.is_empty() {
            self.open_attempt(job_id, id, last, &cut);
        }
        for shuffle in missing {
            self.need(job_id, self.shuffles[shuffle].stage, Some(id));
        }
    }

    fn open_attempt(&mut self, job: JobId, id: StageId, last: usize, cut: &Cut) {
        let lineage = &self.jobs[&job].lineage;
        let Some(stage) = self.stages.get_mut(&id) else { return };
        let key = StageKey(self.next_key);
        self.next_key += 1;
        stage.open = Some(key);

        let (output, partitions, preferences): (_, Vec<u32>, _) = match &stage.kind {
            Kind::Map { shuffle, .. } => {
                let dataset = &lineage.datasets[last];
                // Also for the finished partitions: their outputs may be lost while this attempt is open.
                let preferences = preferences::find(lineage, cut, &self.blocks, 0..dataset.partitions);
                (StageOutput::Shuffle(*shuffle, dataset.id), self.map_outputs.missing(*shuffle), preferences)
            }
            Kind::Result { unfinished, .. } => {
                let partitions = unfinished.keys().copied();
                let preferences = preferences::find(lineage, cut, &self.blocks, partitions.clone());
                (StageOutput::Result, partitions.collect(), preferences)
            }
        };
        let inputs = cut.shuffles.iter().map(|&id| (id, self.map_outputs.outputs(id).collect())).collect();
        let datasets = cut.datasets.iter().map(|&position| &lineage.datasets[position]);
        let cached = datasets
            .filter(|dataset| self.blocks.has_any(dataset))
            .map(|dataset| (dataset.id, self.blocks.holders_by_partition(dataset)))
            .collect();
        let start = StageStart { key, id, job, output, partitions: partitions.len() as u32, inputs, cached };
        let earliest = stage.jobs.first().copied().unwrap_or(job);

        self.snapshots.insert(key, Snapshot::new(&start, self.map_outputs.epoch()));
        self.announce(Action::StartStage(start));
        let owner = self.owner(earliest);
        self.directives.push(Directive::Open { stage: id, key, owner, partitions, preferences });
    }

    pub(crate) fn stage_of(&self, job: JobId, output: StageOutput) -> Option<JobStage> {
        let job = self.jobs.get(&job)?;
        let id = match output {
            StageOutput::Shuffle(shuffle, _) => self.shuffles.get(&shuffle)?.stage,
            StageOutput::Result => job.result_stage,
        };
        Some(JobStage { id, is_needed: job.needs.contains_key(&id) })
    }

    pub(crate) fn jobs_waiting_for(&self, stage: StageId) -> impl Iterator<Item = JobId> {
        self.stages.get(&stage).into_iter().flat_map(|stage| stage.jobs.iter().copied())
    }

    /// A shared stage queues with the earliest job that needs it, and rests when there is none.
    fn demand_changed(&mut self, id: StageId) {
        let Some(stage) = self.stages.get_mut(&id) else { return };
        let directive = match stage.jobs.first() {
            Some(&job) => Directive::Reassign { stage: id, owner: self.owner(job) },
            None => {
                stage.rest();
                Directive::Stop { stage: id }
            }
        };
        self.directives.push(directive);
    }

    fn owner(&self, job: JobId) -> Owner {
        Owner { job, pool: self.jobs[&job].pool.clone() }
    }
}
