//! One memory budget for an executor, shared by cached blocks and by the operators of running tasks.
//!
//! Each side may use what the other leaves idle. Operators evict blocks down to a protected share;
//! blocks never take memory from operators.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::{BlockStore, meter};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub total: usize,
    /// Operators evict no block while the cache holds less than this.
    pub protected_cache: usize,
    /// The most tasks that run at once.
    pub slots: usize,
}

#[derive(Debug, Default)]
struct Usage {
    reserved: usize,
    /// Tasks whose operators hold memory.
    tasks: usize,
}

pub struct Budget {
    limits: Limits,
    blocks: Arc<BlockStore>,
    usage: Mutex<Usage>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    Operator,
    /// A block, of this dataset if any, while it is being computed.
    Cache(Option<u32>),
}

impl Budget {
    pub fn new(limits: Limits, blocks: Arc<BlockStore>) -> Arc<Self> {
        Arc::new(Self { limits, blocks, usage: Mutex::default() })
    }

    /// Counts memory that cannot be given up (a broadcast value), and evicts blocks to make room for it.
    pub fn pin(&self, bytes: usize) {
        self.usage.lock().reserved += bytes;
        while self.is_overdrawn() && self.blocks.evict_one(None) {}
    }

    pub fn unpin(&self, bytes: usize) {
        self.usage.lock().reserved -= bytes;
    }

    /// What each task could hold if every slot were busy.
    pub fn even_share(&self) -> usize {
        self.limits.total / self.limits.slots
    }

    fn is_overdrawn(&self) -> bool {
        self.usage.lock().reserved + self.blocks.memory_used() > self.limits.total
    }

    fn try_reserve(&self, bytes: usize, purpose: Purpose) -> bool {
        loop {
            let mut usage = self.usage.lock();
            let cached = self.blocks.memory_used();
            if usage.reserved + cached + bytes <= self.limits.total {
                usage.reserved += bytes;
                return true;
            }
            let hopeless = usage.reserved + bytes > self.limits.total;
            drop(usage);
            let evicted = !hopeless
                && match purpose {
                    Purpose::Operator => cached > self.limits.protected_cache && self.blocks.evict_one(None),
                    // A scan over a dataset larger than memory would otherwise evict each block just before
                    // it is needed.
                    Purpose::Cache(dataset) => self.blocks.evict_one(dataset),
                };
            if !evicted {
                return false;
            }
        }
    }

    /// What an operator may always hold, so that it never spills record by record.
    fn floor(&self) -> usize {
        self.even_share() / 8
    }

    /// Reservations grow by this much at a time, to keep away from the lock.
    fn step(&self) -> usize {
        (self.floor() / 4).clamp(1, 1 << 20)
    }
}

/// The memory of one task's operators. Of N tasks that hold any, each gets at most 1/N.
#[derive(Clone)]
pub struct TaskMemory {
    budget: Arc<Budget>,
    held: Rc<Cell<usize>>,
}

impl TaskMemory {
    pub fn new(budget: Arc<Budget>) -> Self {
        Self { budget, held: Rc::default() }
    }

    /// For an operator that is about to gather records. What the thread allocated before is not its own.
    pub fn for_operator(&self) -> Reservation {
        meter::take();
        Reservation { task: self.clone(), purpose: Purpose::Operator, size: 0, granted: 0 }
    }

    /// For a block of `dataset` that is about to be computed.
    pub fn for_cache(&self, dataset: Option<u32>) -> Reservation {
        Reservation { task: self.clone(), purpose: Purpose::Cache(dataset), size: 0, granted: 0 }
    }

    fn set_held(&self, held: usize) {
        match (self.held.replace(held), held) {
            (0, 1..) => self.budget.usage.lock().tasks += 1,
            (1.., 0) => self.budget.usage.lock().tasks -= 1,
            _ => {}
        }
    }

    fn share(&self) -> usize {
        let tasks = self.budget.usage.lock().tasks + usize::from(self.held.get() == 0);
        self.budget.limits.total / tasks
    }
}

/// The memory of one operator or of one unfinished block.
pub struct Reservation {
    task: TaskMemory,
    purpose: Purpose,
    size: usize,
    granted: usize,
}

impl Reservation {
    pub fn size(&self) -> usize {
        self.size
    }

    /// Claims what the thread has allocated since anyone last did. False means: spill now.
    #[must_use]
    pub fn absorb(&mut self) -> bool {
        self.grow(meter::take())
    }

    /// Like [`Self::absorb`], for a known amount.
    #[must_use]
    pub fn grow(&mut self, bytes: isize) -> bool {
        self.size = self.size.saturating_add_signed(bytes);
        self.has_room_for(0)
    }

    /// Makes sure of `extra` bytes beyond the present size, for memory that is about to be allocated.
    #[must_use]
    pub fn has_room_for(&mut self, extra: usize) -> bool {
        let needed = self.size + extra;
        if needed <= self.granted {
            return true;
        }
        let budget = &self.task.budget;
        let more = (needed - self.granted).next_multiple_of(budget.step());
        if self.purpose == Purpose::Operator {
            let held = self.task.held.get() + more;
            if held > self.task.share() || !budget.try_reserve(more, self.purpose) {
                if needed > budget.floor() {
                    return false;
                }
                budget.usage.lock().reserved += more;
            }
            self.task.set_held(held);
        } else if !budget.try_reserve(more, self.purpose) {
            return false;
        }
        self.granted += more;
        true
    }

    /// Claims what the thread has allocated, for a holder that has stopped growing and will not spill.
    pub fn settle(&mut self) {
        let _ = self.absorb();
        self.return_surplus();
    }

    /// Gives up the claim on records that move on to the next operator.
    pub fn hand_over(&mut self, bytes: usize) {
        let bytes = bytes.min(self.size);
        self.size -= bytes;
        meter::add(bytes.cast_signed());
        self.return_surplus();
    }

    /// Starts again from nothing, after the holder has freed what it gathered.
    pub fn reset(&mut self) {
        if self.purpose == Purpose::Operator {
            meter::take();
        }
        self.size = 0;
        self.return_surplus();
    }

    fn return_surplus(&mut self) {
        let budget = &self.task.budget;
        let surplus = self.granted.saturating_sub(self.size.next_multiple_of(budget.step()));
        if surplus > 0 {
            self.granted -= surplus;
            budget.usage.lock().reserved -= surplus;
            if self.purpose == Purpose::Operator {
                self.task.set_held(self.task.held.get() - surplus);
            }
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        match self.purpose {
            // Cancels the frees of what the operator still held.
            Purpose::Operator => self.hand_over(self.size),
            Purpose::Cache(_) => self.reset(),
        }
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::{Block, BlockId, Scratch};

    const KB: usize = 1 << 10;

    fn budget() -> (Arc<Budget>, Arc<BlockStore>) {
        let scratch = Scratch::private(&[std::env::temp_dir()]).unwrap();
        let blocks = BlockStore::new(scratch, Box::new(|_, _| {}));
        let limits = Limits { total: 1024 * KB, protected_cache: 512 * KB, slots: 2 };
        (Budget::new(limits, blocks.clone()), blocks)
    }

    fn cache(blocks: &BlockStore, dataset: u32, partitions: u32) {
        for partition in 0..partitions {
            let block = Block::Frames(Arc::new([Bytes::new()]));
            blocks.put(BlockId::Partition { dataset, partition }, block, 128 * KB, false);
        }
    }

    fn fill(reservation: &mut Reservation) -> usize {
        while reservation.grow(16 * KB as isize) {}
        reservation.size() - 16 * KB
    }

    #[test]
    fn a_lone_task_gets_everything_and_two_get_half_each() {
        let (budget, _) = budget();
        let (mut a, mut b) =
            (TaskMemory::new(budget.clone()).for_operator(), TaskMemory::new(budget.clone()).for_operator());
        assert_eq!(fill(&mut a), 1024 * KB);
        assert_eq!(fill(&mut b), budget.floor());
        a.reset();
        assert_eq!(fill(&mut a), 512 * KB);
        drop((a, b));
        let usage = budget.usage.lock();
        assert_eq!((usage.reserved, usage.tasks), (0, 0));
    }

    #[test]
    fn operators_evict_only_down_to_the_protected_share() {
        let (budget, blocks) = budget();
        cache(&blocks, 0, 8);
        assert_eq!(fill(&mut TaskMemory::new(budget).for_operator()), 512 * KB);
        assert_eq!(blocks.memory_used(), 512 * KB);
    }

    #[test]
    fn a_block_evicts_other_datasets_but_neither_its_own_nor_an_operator() {
        let (budget, blocks) = budget();
        let task = TaskMemory::new(budget);
        let mut operator = task.for_operator();
        assert!(operator.grow(256 * KB as isize));
        cache(&blocks, 0, 2);
        cache(&blocks, 1, 4);
        assert_eq!(fill(&mut task.for_cache(Some(0))), 512 * KB);
        assert_eq!(blocks.memory_used(), 256 * KB);
        assert!(blocks.get(BlockId::Partition { dataset: 0, partition: 0 }).is_some());
    }
}
