//! What becomes of the batches that a piece of a plan gives.

use std::collections::VecDeque;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::compute::BatchCoalescer;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::metrics::Time;
use datafusion::physical_plan::repartition::{BatchPartitioner, RepartitionExec};
use firesteel::Data;

use crate::block::{BLOCK_BYTES, BLOCK_ROWS, Block, Packed, batch_of};
use crate::engine::Plan;
use crate::error::{Fallible, bug};

pub(crate) trait Sink: Sized + 'static {
    type Item: Data;

    /// The sink that `plan` ends in, and the rest of it.
    fn take_from(plan: Plan, partition: usize) -> Fallible<(Self, Plan)>;

    fn push(&mut self, batch: RecordBatch, ready: &mut VecDeque<Self::Item>) -> Fallible<()>;

    fn finish(&mut self, ready: &mut VecDeque<Self::Item>) -> Fallible<()>;

    /// In memory.
    fn size(item: &Self::Item) -> usize;
}

/// Batches as they are, for another piece of the plan in the same task.
pub(crate) struct Through;

impl Sink for Through {
    type Item = Block;

    fn take_from(plan: Plan, _: usize) -> Fallible<(Self, Plan)> {
        Ok((Self, plan))
    }

    fn push(&mut self, batch: RecordBatch, ready: &mut VecDeque<Block>) -> Fallible<()> {
        ready.push_back(Block(batch));
        Ok(())
    }

    fn finish(&mut self, _: &mut VecDeque<Block>) -> Fallible<()> {
        Ok(())
    }

    fn size(block: &Block) -> usize {
        block.0.get_array_memory_size()
    }
}

/// Full blocks that own their memory, as the cache needs them.
pub(crate) struct Compact(BatchCoalescer);

impl Compact {
    fn drain(&mut self, ready: &mut VecDeque<Block>) -> Fallible<()> {
        while let Some(batch) = self.0.next_completed_batch() {
            let (schema, mut columns, rows) = batch.into_parts();
            columns.iter_mut().for_each(Array::shrink_to_fit);
            ready.push_back(Block(batch_of(schema, columns, rows)?));
        }
        Ok(())
    }
}

impl Sink for Compact {
    type Item = Block;

    fn take_from(plan: Plan, _: usize) -> Fallible<(Self, Plan)> {
        Ok((Self(BatchCoalescer::new(plan.schema(), BLOCK_ROWS)), plan))
    }

    fn push(&mut self, batch: RecordBatch, ready: &mut VecDeque<Block>) -> Fallible<()> {
        gather(&mut self.0, batch, BLOCK_BYTES)?;
        self.drain(ready)
    }

    fn finish(&mut self, ready: &mut VecDeque<Block>) -> Fallible<()> {
        self.0.finish_buffered_batch()?;
        self.drain(ready)
    }

    fn size(block: &Block) -> usize {
        block.0.get_array_memory_size()
    }
}

fn gather(buffer: &mut BatchCoalescer, batch: RecordBatch, max_bytes: usize) -> Fallible<()> {
    buffer.push_batch(batch)?;
    if buffer.size() > max_bytes {
        buffer.finish_buffered_batch()?;
    }
    Ok(())
}

/// Blocks for a shuffle, each with the partition that it goes to.
pub(crate) struct Router {
    rule: Rule,
    /// For each partition, rows that are too few to be a block yet.
    buffers: Vec<BatchCoalescer>,
}

enum Rule {
    ByKey(Box<BatchPartitioner>),
    /// Even shares of each batch. This is the partition whose turn is next.
    InTurn(usize),
}

impl Router {
    /// So many rows are worth sending by themselves.
    const ENOUGH_ROWS: usize = 1024;
    /// Of all buffers together.
    const BUFFERED_ROWS: usize = 1 << 18;
    const BUFFERED_BYTES: usize = 64 << 20;

    fn drain(&mut self, partition: usize, ready: &mut VecDeque<(usize, Packed)>) -> Fallible<()> {
        while let Some(batch) = self.buffers[partition].next_completed_batch() {
            ready.push_back((partition, Packed::of(&batch)?));
        }
        Ok(())
    }
}

impl Sink for Router {
    type Item = (usize, Packed);

    fn take_from(plan: Plan, partition: usize) -> Fallible<(Self, Plan)> {
        let exchange =
            plan.downcast_ref::<RepartitionExec>().ok_or_else(|| bug("a shuffle has no exchange"))?;
        let (schema, count) = (plan.schema(), exchange.partitioning().partition_count());
        let rule = match exchange.partitioning() {
            Partitioning::Hash(keys, _) => Rule::ByKey(Box::new(BatchPartitioner::new_hash_partitioner(
                keys.clone(),
                count,
                Time::new(),
            )?)),
            Partitioning::Range(ranges) => Rule::ByKey(Box::new(
                BatchPartitioner::try_new_range_partitioner(ranges, &schema, Time::new())?,
            )),
            _ => Rule::InTurn(partition % count),
        };
        let rows = (Self::BUFFERED_ROWS / count).clamp(64, BLOCK_ROWS);
        let buffers = (0..count).map(|_| BatchCoalescer::new(schema.clone(), rows)).collect();
        Ok((Self { rule, buffers }, exchange.input().clone()))
    }

    fn push(&mut self, batch: RecordBatch, ready: &mut VecDeque<Self::Item>) -> Fallible<()> {
        let (count, rows) = (self.buffers.len(), batch.num_rows());
        let pieces: Vec<(usize, RecordBatch)> = match &mut self.rule {
            Rule::ByKey(partitioner) => partitioner.partition_iter(batch)?.collect::<Result<_, _>>()?,
            Rule::InTurn(next) => {
                let first = std::mem::replace(next, (*next + rows) % count);
                let start = |n: usize| n * (rows / count) + n.min(rows % count);
                let piece = |n| ((first + n) % count, batch.slice(start(n), start(n + 1) - start(n)));
                (0..count.min(rows)).map(piece).collect()
            }
        };
        for (partition, piece) in pieces {
            if piece.num_rows() >= Self::ENOUGH_ROWS && self.buffers[partition].is_empty() {
                ready.push_back((partition, Packed::of(&piece)?));
            } else {
                gather(&mut self.buffers[partition], piece, (Self::BUFFERED_BYTES / count).min(BLOCK_BYTES))?;
                self.drain(partition, ready)?;
            }
        }
        Ok(())
    }

    fn finish(&mut self, ready: &mut VecDeque<Self::Item>) -> Fallible<()> {
        (0..self.buffers.len()).try_for_each(|partition| {
            self.buffers[partition].finish_buffered_batch()?;
            self.drain(partition, ready)
        })
    }

    fn size((_, packed): &Self::Item) -> usize {
        packed.0.len()
    }
}
