//! Tables that are datasets of the engine: the user's own, or the rows of another query.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Int64Array, RecordBatch, StringViewArray};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use firesteel::{Context, Rdd, or_fail};
use parking_lot::Mutex;

use super::{Table, Wanted, query_of};
use crate::block::{BLOCK_ROWS, Block, batch_of};
use crate::engine::Plan;
use crate::error::{Fallible, bug, usage};
use crate::leaf::as_leaf;
use crate::query::Query;
use crate::stages::{Input, Mode, Origin, Planner, statistics};
use crate::task::Compact;

#[derive(Clone)]
pub(crate) struct Dataset {
    pub(crate) blocks: Rdd<Block>,
    pub(crate) schema: SchemaRef,
    pub(crate) label: String,
    pub(crate) rows: Option<usize>,
}

impl Dataset {
    /// The rows that `plan` has been made into.
    pub(crate) fn of(plan: &Plan, blocks: Rdd<Block>, label: &str) -> Self {
        Self {
            blocks,
            schema: plan.schema(),
            label: label.to_owned(),
            rows: statistics(plan).num_rows.get_value().copied(),
        }
    }

    fn open_within(&self, planner: &Planner, wanted: &Wanted<'_>, within: Vec<Plan>) -> Fallible<Plan> {
        let (blocks, count) = match self.blocks.num_partitions()? {
            0 => (planner.nothing(1), 1),
            count if wanted.columns.iter().copied().eq(0..self.schema.fields().len()) => {
                (self.blocks.clone(), count)
            }
            count => (
                self.blocks.try_map_with(wanted.columns.to_vec(), |columns, block| {
                    block.0.project(columns).map(Block)
                }),
                count,
            ),
        };
        let statistics = self.statistics().project(Some(&wanted.columns));
        Ok(Input::new(blocks, &self.label).made_by(within, planner).into_plan(
            wanted.schema.clone(),
            count,
            statistics,
        ))
    }
}

impl Table for Dataset {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn statistics(&self) -> Statistics {
        Statistics::new_unknown(&self.schema)
            .with_num_rows(self.rows.map_or(Precision::Absent, Precision::Inexact))
    }

    fn open(&self, planner: &mut Planner, wanted: &Wanted<'_>) -> Fallible<Plan> {
        self.open_within(planner, wanted, Vec::new())
    }
}

type Step = dyn Fn(&mut Planner) -> Fallible<(Dataset, Vec<Plan>)> + Send + Sync;

/// The rows of a query after a step that SQL has no word for. It also gives the plans that it ran, to be shown.
pub(crate) struct Derived {
    pub(crate) schema: SchemaRef,
    pub(crate) step: Box<Step>,
}

impl Table for Derived {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn open(&self, planner: &mut Planner, wanted: &Wanted<'_>) -> Fallible<Plan> {
        let (dataset, within) = (self.step)(planner)?;
        dataset.open_within(planner, wanted, within)
    }
}

/// A query that becomes a dataset once, so that all who read it see the same rows in the same order.
pub(crate) struct Kept {
    query: Query,
    schema: SchemaRef,
    is_cached: bool,
    dataset: Mutex<Option<Dataset>>,
}

impl Kept {
    pub(crate) fn new(query: &Query, is_cached: bool) -> Fallible<Arc<Self>> {
        Ok(Arc::new(Self {
            query: query.clone(),
            schema: query.schema()?,
            is_cached,
            dataset: Mutex::default(),
        }))
    }

    /// The next query computes it anew.
    pub(crate) fn forget(&self) {
        if let Some(dataset) = self.dataset.lock().take() {
            dataset.blocks.unpersist();
        }
    }

    fn compute(&self, planner: &mut Planner) -> Fallible<(Dataset, Vec<Plan>)> {
        let plan = planner.last_stage_of(&self.query)?;
        if !self.is_cached {
            return Ok((Dataset::of(&plan, planner.seal::<Compact>(&plan)?, ""), vec![plan]));
        }
        let kept = planner.measure(plan, "is cached")?;
        match as_leaf::<Input>(&kept).map(|input| &input.origin) {
            Some(Origin::Dataset(blocks)) => {
                Ok((Dataset::of(&kept, blocks.clone(), "Cached rows"), Vec::new()))
            }
            _ => Err(bug("what was cached is no dataset")),
        }
    }
}

impl Table for Kept {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn statistics(&self) -> Statistics {
        let known = self.dataset.try_lock().and_then(|dataset| dataset.as_ref().map(Dataset::statistics));
        known.unwrap_or_else(|| Statistics::new_unknown(&self.schema))
    }

    fn open(&self, planner: &mut Planner, wanted: &Wanted<'_>) -> Fallible<Plan> {
        let mut kept = self.dataset.lock();
        if let Some(dataset) = &*kept {
            return dataset.open(planner, wanted);
        }
        let (dataset, within) = self.compute(planner)?;
        if planner.mode != Mode::Explain {
            *kept = Some(dataset.clone());
        }
        dataset.open_within(planner, wanted, within)
    }
}

/// Each row draws a number below 1, the same for the same seed, and stays if that is in `range`.
pub(crate) fn sampled(blocks: &Rdd<Block>, range: Range<f64>, seed: u64) -> Rdd<Block> {
    blocks.map_partitions_with((range, seed), |(range, seed), blocks| {
        let stream = fastrand::Rng::with_seed(seed).u64(..) ^ blocks.partition_index() as u64;
        let mut random = fastrand::Rng::with_seed(fastrand::Rng::with_seed(stream).u64(..));
        blocks.map(move |block| {
            let chosen: BooleanArray =
                (0..block.0.num_rows()).map(|_| Some(range.contains(&random.f64()))).collect();
            Block(or_fail(filter_record_batch(&block.0, &chosen)))
        })
    })
}

/// A column `id`, from `start` up to but not including `end`.
pub(crate) fn numbers(sc: &Context, start: i64, end: i64, step: i64) -> Fallible<Query> {
    if step == 0 {
        return Err(usage("the step of a range cannot be 0"));
    }
    let span = (i128::from(end) - i128::from(start)) * i128::from(step.signum());
    let rows = (span.max(0) as u64).div_ceil(step.unsigned_abs());
    let schema = Arc::new(Schema::new([Arc::new(Field::new("id", DataType::Int64, false))]));
    let count = rows.div_ceil(BLOCK_ROWS as u64);
    let partitions =
        count.div_ceil(2048).next_multiple_of(sc.default_parallelism() as u64).min(count).clamp(1, 100_000);
    let value = (Block::empty(schema.clone()), start, step, rows);
    let blocks = sc.range(0..count).with_partitions(partitions as usize).try_map_with(
        value,
        |(empty, start, step, rows), block| {
            let first = block * BLOCK_ROWS as u64;
            let ids = (first..first.saturating_add(BLOCK_ROWS as u64).min(*rows))
                .map(|row| start.wrapping_add(step.wrapping_mul(row.cast_signed())));
            RecordBatch::try_new(empty.0.schema(), vec![Arc::new(Int64Array::from_iter_values(ids))])
                .map(Block)
        },
    );
    query_of(Dataset {
        blocks,
        schema,
        label: format!("Range from {start} to {end}"),
        rows: Some(rows as usize),
    })
}

/// What a command answers with.
pub(crate) fn literal_rows<const N: usize>(
    sc: &Context,
    names: [&str; N],
    rows: &[[String; N]],
) -> Fallible<Query> {
    let schema = Arc::new(Schema::new(names.map(|name| Field::new(name, DataType::Utf8View, true)).to_vec()));
    let column =
        |n: usize| Arc::new(StringViewArray::from_iter_values(rows.iter().map(|row| &row[n]))) as ArrayRef;
    let block = Block(batch_of(schema.clone(), (0..N).map(column).collect(), rows.len())?);
    let blocks = sc.parallelize([block]).with_partitions(1);
    query_of(Dataset { blocks, schema, label: "Values".to_owned(), rows: Some(rows.len()) })
}
