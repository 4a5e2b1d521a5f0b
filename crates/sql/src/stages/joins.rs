//! Bringing the two sides of a join together.
//!
//! Estimates are often far out, so a side that may be small is run first and measured. If it is small, it is broadcast
//! and the other side stays where it is. Where the kind of join rules that out, its keys still thin the other side out
//! before the shuffle.

use std::sync::Arc;

use datafusion::common::{JoinType, NullEquality};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, HashJoinExecBuilder, NestedLoopJoinExec, PartitionMode,
};

use super::exchanges::is_hashed_by;
use super::input::datasets_in;
use super::sizes::estimate;
use super::{Input, Planner, statistics};
use crate::block::Block;
use crate::engine::{Plan, partitions, with_children};
use crate::error::{Fallible, bug};

const LEFT: usize = 0;
const RIGHT: usize = 1;

/// A side is not measured if its estimate is this many times too large.
const HOPELESS: usize = 8;
/// A join without keys runs in one task unless a side is broadcast, so it broadcasts up to this much.
const KEYLESS_BROADCAST_BYTES: usize = 256 << 20;
/// A table of this size costs a task next to nothing to build.
const TRIFLING_BYTES: usize = 4 << 20;

type Keys = Vec<Arc<dyn PhysicalExpr>>;

pub(super) struct Join<'a> {
    plan: &'a Plan,
    kind: JoinType,
    /// Of each side, if rows with different keys have no bearing on each other.
    keys: Option<([Keys; 2], NullEquality)>,
}

impl<'a> Join<'a> {
    pub(super) fn of(plan: &'a Plan) -> Option<Self> {
        if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
            let keys: (Keys, Keys) = join.on().iter().cloned().unzip();
            let keys = (!join.null_aware).then_some((keys.into(), join.null_equality));
            Some(Self { plan, kind: join.join_type, keys })
        } else if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
            Some(Self { plan, kind: *join.join_type(), keys: None })
        } else {
            plan.is::<CrossJoinExec>().then_some(Self { plan, kind: JoinType::Inner, keys: None })
        }
    }

    /// Whether the join never gives a row of this side for what it failed to match, and so every task can have all of them.
    fn can_broadcast(&self, side: usize, sides: &[Plan; 2]) -> bool {
        use JoinType::{Inner, Right, RightAnti, RightMark, RightSemi};
        matches!(
            if side == LEFT { self.kind } else { self.kind.swap() },
            Inner | Right | RightSemi | RightAnti | RightMark
        ) && self.build(sides.clone(), side, PartitionMode::CollectLeft).is_ok()
    }

    /// The join of `sides`, which holds the side `table` in memory and streams the other.
    fn build(&self, sides: [Plan; 2], table: usize, mode: PartitionMode) -> Fallible<Plan> {
        if let Some(join) = self.plan.downcast_ref::<HashJoinExec>() {
            let join = join.builder().reset_state().with_new_children(sides.into())?.with_fetch(None);
            let join = join.with_partition_mode(mode).recompute_properties().build()?;
            return Ok(if table == LEFT { Arc::new(join) } else { join.swap_inputs(mode)? });
        }
        let join = with_children(self.plan, sides.into())?;
        match (join.downcast_ref::<NestedLoopJoinExec>(), join.downcast_ref::<CrossJoinExec>()) {
            _ if table == LEFT => Ok(join.clone()),
            (Some(join), _) => Ok(join.swap_inputs()?),
            (_, Some(join)) => Ok(join.swap_inputs()?),
            _ => Err(bug("a join is of another kind")),
        }
    }
}

impl Planner {
    pub(super) fn join(&mut self, join: &Join<'_>) -> Fallible<Plan> {
        let mut lower = |side: usize| {
            let child = join.plan.children()[side];
            let gather = child.downcast_ref::<CoalescePartitionsExec>().filter(|_| child.fetch().is_none());
            self.lower(gather.map_or(child, CoalescePartitionsExec::input))
        };
        let mut sides = [lower(LEFT)?, lower(RIGHT)?];
        if !are_together(join, &sides) {
            for side in self.candidates(join, &sides) {
                let limit = self.broadcast_limit(join, &sides[1 - side]);
                if join.keys.is_some()
                    && estimate(&sides[side]).is_some_and(|bytes| bytes > limit.saturating_mul(HOPELESS))
                {
                    continue;
                }
                sides[side] = self.measure(sides[side].clone(), "is measured for a join")?;
                if estimate(&sides[side]).is_none_or(|bytes| bytes > limit) {
                    continue;
                }
                let blocks = self.collect(&sides[side])?;
                if join.can_broadcast(side, &sides) {
                    sides[side] = self.broadcast(blocks, &sides[side])?;
                    return join.build(sides, side, PartitionMode::CollectLeft);
                }
                self.thin_out(join, &mut sides, side, blocks)?;
                break;
            }
            sides = self.bring_together(join, sides)?;
        }
        let mode = if partitions(&sides[LEFT]) == 1 {
            PartitionMode::CollectLeft
        } else {
            PartitionMode::Partitioned
        };
        let sides = [self.with_one_dataset(&sides[LEFT])?, self.with_one_dataset(&sides[RIGHT])?];
        match (estimate(&sides[LEFT]), estimate(&sides[RIGHT])) {
            (Some(left), Some(right)) if right < left => {
                join.build(sides.clone(), RIGHT, mode).or_else(|_| join.build(sides, LEFT, mode))
            }
            _ => join.build(sides, LEFT, mode),
        }
    }

    /// The sides that it would help to find small, the likeliest first.
    fn candidates(&self, join: &Join<'_>, sides: &[Plan; 2]) -> Vec<usize> {
        let size = |side: usize| {
            estimate(&sides[side]).unwrap_or(partitions(&sides[side]) * self.settings.broadcast_bytes)
        };
        let can_thin_out = |side: usize| {
            join.keys.is_some() && join.can_broadcast(1 - side, sides) && size(side) <= size(1 - side) / 2
        };
        let limit = |side: usize| self.broadcast_limit(join, &sides[1 - side]);
        let mut candidates = vec![LEFT, RIGHT];
        candidates.retain(|&side| limit(side) > 0 && (join.can_broadcast(side, sides) || can_thin_out(side)));
        candidates.sort_by_key(|&side| {
            (!(join.can_broadcast(side, sides) && size(side) <= limit(side)), size(side))
        });
        candidates
    }

    /// Every task of `other` builds the table anew, which must cost less than shuffling its own rows would.
    fn broadcast_limit(&self, join: &Join<'_>, other: &Plan) -> usize {
        let worthwhile =
            estimate(other).map_or(usize::MAX, |bytes| (bytes / partitions(other)).max(TRIFLING_BYTES));
        match join.keys {
            Some(_) => self.settings.broadcast_bytes.min(worthwhile),
            None => self.settings.broadcast_bytes.max(KEYLESS_BROADCAST_BYTES),
        }
    }

    fn broadcast(&self, blocks: Vec<Block>, kept: &Plan) -> Fallible<Plan> {
        let label = format!("Broadcast of stage {}", self.stages.len());
        Ok(Input::broadcast(self.sc.broadcast(blocks)?, label).into_plan(kept.schema(), 1, statistics(kept)))
    }

    /// Drops the rows of the other side that match none of `blocks`, which are all of the side `small`.
    fn thin_out(
        &mut self,
        join: &Join<'_>,
        sides: &mut [Plan; 2],
        small: usize,
        blocks: Vec<Block>,
    ) -> Fallible<()> {
        let Some((keys, nulls)) = &join.keys else { return Ok(()) };
        let on = keys[small].iter().cloned().zip(keys[1 - small].iter().cloned()).collect();
        let (wanted, other) = (self.broadcast(blocks.clone(), &sides[small])?, sides[1 - small].clone());
        let thinned =
            HashJoinExecBuilder::new(wanted, other, on, JoinType::RightSemi).with_null_equality(*nulls);
        sides[1 - small] = thinned.with_partition_mode(PartitionMode::CollectLeft).build_exec()?;
        // These very rows, even if computing them again would give others.
        sides[small] = self.collected(blocks, &sides[small], format!("Rows of stage {}", self.stages.len()));
        Ok(())
    }

    fn bring_together(&mut self, join: &Join<'_>, [left, right]: [Plan; 2]) -> Fallible<[Plan; 2]> {
        let Some((keys, _)) = &join.keys else { return Ok([self.gather(left)?, self.gather(right)?]) };
        let placed = |side: &Plan, keys: &Keys| is_hashed_by(side, keys).then(|| partitions(side));
        let present = placed(&left, &keys[LEFT]).max(placed(&right, &keys[RIGHT]));
        let needed = self.shuffle_partitions(&[&left, &right]);
        let count = present.filter(|&present| present >= needed / 4).unwrap_or(needed);
        let mut place = |side: Plan, keys: &Keys| {
            if placed(&side, keys) == Some(count) { Ok(side) } else { self.hash(side, keys, count) }
        };
        Ok([place(left, &keys[LEFT])?, place(right, &keys[RIGHT])?])
    }

    /// A task can read two datasets side by side, and no more.
    fn with_one_dataset(&self, side: &Plan) -> Fallible<Plan> {
        if datasets_in(side) > 1 { self.as_one_input(side.clone()) } else { Ok(side.clone()) }
    }
}

fn are_together(join: &Join<'_>, [left, right]: &[Plan; 2]) -> bool {
    let are_hashed =
        |(keys, _): &([Keys; 2], _)| is_hashed_by(left, &keys[LEFT]) && is_hashed_by(right, &keys[RIGHT]);
    partitions(left) == partitions(right)
        && (partitions(left) == 1 || join.keys.as_ref().is_some_and(are_hashed))
}
