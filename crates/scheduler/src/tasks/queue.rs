//! Which stage is offered the next free core. FIFO scheduling is the case of a single FIFO pool.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::executors::set_member;
use crate::protocol::Owner;
use crate::{JobId, Mode, Pool, StageId};

#[derive(Debug)]
pub(super) struct Queue {
    mode: Mode,
    configured: BTreeMap<String, Pool>,
    default: Arc<str>,
    claims: BTreeMap<StageId, Claim>,
    /// Only those with a claim, since applications may make up names without end.
    pools: BTreeMap<Arc<str>, ActivePool>,
    /// The pools that have a stage in line.
    order: BTreeSet<(Share, Arc<str>)>,
    total: Usage,
}

/// What a stage has and wants.
#[derive(Clone, Debug)]
pub(super) struct Claim {
    pub(super) owner: Owner,
    pub(super) usage: Usage,
    pub(super) in_line: bool,
}

/// In tasks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Usage {
    pub(super) running: usize,
    pub(super) pending: usize,
    pub(super) stragglers: usize,
}

#[derive(Debug)]
struct ActivePool {
    settings: Pool,
    claims: usize,
    running: usize,
    /// The first field is the stage's running tasks in a fair pool, and zero otherwise.
    line: BTreeSet<(usize, JobId, StageId)>,
}

/// The least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Share {
    OfMinimum(Ratio),
    ByWeight(Ratio),
}

#[derive(Clone, Copy, Debug)]
struct Ratio(usize, u32);

impl Queue {
    pub(super) fn new(mode: Mode, pools: &[Pool]) -> Self {
        let pools = pools.iter().filter(|_| mode == Mode::Fair);
        Self {
            mode,
            configured: pools.map(|pool| (pool.name.clone(), pool.clone())).collect(),
            default: Pool::DEFAULT.into(),
            claims: BTreeMap::new(),
            pools: BTreeMap::new(),
            order: BTreeSet::new(),
            total: Usage::default(),
        }
    }

    pub(super) fn first(&self) -> Option<StageId> {
        let (_, pool) = self.order.first()?;
        self.pools[pool].line.first().map(|&(_, _, stage)| stage)
    }

    /// Those with a task that is running or pending.
    pub(super) fn stages(&self) -> impl Iterator<Item = StageId> {
        self.claims.keys().copied()
    }

    pub(super) fn with_pending(&self) -> impl Iterator<Item = StageId> {
        self.claims.iter().filter(|(_, claim)| claim.usage.pending > 0).map(|(&stage, _)| stage)
    }

    pub(super) fn total(&self) -> Usage {
        self.total
    }

    pub(super) fn is_empty(&self) -> bool {
        self.claims.is_empty() && self.pools.is_empty() && self.order.is_empty()
    }

    /// Replaces the stage's claim.
    pub(super) fn set(&mut self, stage: StageId, claim: Claim) {
        let old = self.claims.remove(&stage);
        if let Some(old) = &old {
            self.count(stage, old, false);
        }
        if claim.usage != Usage::default() {
            self.count(stage, &claim, true);
            self.claims.insert(stage, claim);
        }
        if let Some(name) = old.map(|old| self.pool_of(&old.owner))
            && self.pools[&name].claims == 0
        {
            self.pools.remove(&name);
        }
    }

    fn pool_of(&self, owner: &Owner) -> Arc<str> {
        owner.pool.as_ref().filter(|_| self.mode == Mode::Fair).unwrap_or(&self.default).clone()
    }

    /// Adds the claim to its pool and the total, or takes it away.
    fn count(&mut self, stage: StageId, claim: &Claim, add: bool) {
        let apply = |sum: &mut usize, term: usize| *sum = if add { *sum + term } else { *sum - term };
        let name = self.pool_of(&claim.owner);
        let pool = self.pools.entry(name.clone()).or_insert_with(|| ActivePool {
            settings: self.configured.get(&*name).cloned().unwrap_or_else(|| Pool::new(&*name)),
            claims: 0,
            running: 0,
            line: BTreeSet::new(),
        });
        self.order.remove(&(pool.share(), name.clone()));
        let Usage { running, pending, stragglers } = claim.usage;
        apply(&mut pool.claims, 1);
        apply(&mut pool.running, running);
        apply(&mut self.total.running, running);
        apply(&mut self.total.pending, pending);
        apply(&mut self.total.stragglers, stragglers);
        let rank = if pool.settings.mode == Mode::Fair { running } else { 0 };
        set_member(&mut pool.line, (rank, claim.owner.job, stage), add && claim.in_line);
        if !pool.line.is_empty() {
            self.order.insert((pool.share(), name));
        }
    }
}

impl ActivePool {
    fn share(&self) -> Share {
        if self.running < self.settings.min_share as usize {
            Share::OfMinimum(Ratio(self.running, self.settings.min_share))
        } else {
            Share::ByWeight(Ratio(self.running, self.settings.weight.max(1)))
        }
    }
}

impl Ord for Ratio {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0 as u64 * u64::from(other.1)).cmp(&(other.0 as u64 * u64::from(self.1)))
    }
}

impl PartialOrd for Ratio {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ratio {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Ratio {}
