//! The stream type, its options, and the operations that all others are made of.

mod per_batch;

use std::fmt;
use std::sync::Arc;

use firesteel::{Data, Rdd, Result};
use parking_lot::Mutex;

use crate::graph::{Head, Node, Operator, Role, Site, Stateless, Step, Turn};
use crate::{Batch, StreamingContext};

/// A stream of records of type `T`: one [`Rdd`] for each batch. A clone is another handle to the same stream.
///
/// Operations are named, and take closures, as those of `Rdd` do, and work on each batch by itself unless they speak
/// of windows or state. For any other of `Rdd`'s, there is [`transform`](Self::transform). A stream that several
/// others read is computed once.
#[must_use = "a stream does nothing until it leads to an output"]
pub struct DStream<T> {
    pub(crate) ssc: StreamingContext,
    pub(crate) node: Arc<Node<T>>,
    /// What the options apply to: the node, or the operation that it is a view of.
    pub(crate) subject: Arc<Head>,
    /// It has data in one batch of so many.
    pub(crate) slide: u64,
}

impl<T> Clone for DStream<T> {
    fn clone(&self) -> Self {
        Self {
            ssc: self.ssc.clone(),
            node: self.node.clone(),
            subject: self.subject.clone(),
            slide: self.slide,
        }
    }
}

impl<T> fmt::Debug for DStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DStream {}", self.subject.site)
    }
}

impl<T: Data> DStream<T> {
    pub(crate) fn new(
        ssc: &StreamingContext,
        head: Arc<Head>,
        slide: u64,
        operator: Arc<Mutex<dyn Operator<T>>>,
    ) -> Self {
        Self { ssc: ssc.clone(), node: Node::new(head.clone(), operator), subject: head, slide }
    }

    /// The stream of an operator that reads this one.
    pub(crate) fn then<U: Data>(
        &self,
        site: Site,
        role: Role,
        operator: Arc<Mutex<dyn Operator<U>>>,
    ) -> DStream<U> {
        DStream::new(&self.ssc, Head::new(site, role, vec![self.node.clone()]), self.slide, operator)
    }

    pub(crate) fn derive<U: Data>(
        &self,
        site: Site,
        role: Role,
        mut make: impl FnMut(&Rdd<T>, &mut Turn<'_>) -> Result<Option<Rdd<U>>> + Send + 'static,
    ) -> DStream<U> {
        let input = self.node.clone();
        let compute = move |turn: &mut Turn<'_>| input.output().map_or(Ok(None), |rdd| make(&rdd, turn));
        self.then(site, role, Arc::new(Mutex::new(Stateless(compute))))
    }

    pub(crate) fn each<U: Data>(
        &self,
        site: Site,
        make: impl Fn(&Rdd<T>) -> Rdd<U> + Send + 'static,
    ) -> DStream<U> {
        self.derive(site, Role::Stateless, move |rdd, _| Ok(Some(make(rdd))))
    }

    /// One of the results of this stream's operation, whose options it shares.
    pub(crate) fn view<U: Data>(&self, make: impl Fn(&Rdd<T>) -> Rdd<U> + Send + 'static) -> DStream<U> {
        DStream { subject: self.subject.clone(), ..self.each(self.subject.site, make) }
    }

    pub(crate) fn combine<U: Data, X: Data>(
        &self,
        site: Site,
        role: Role,
        other: &DStream<U>,
        mut make: impl FnMut(&Rdd<T>, &Rdd<U>, &Batch) -> Result<Rdd<X>> + Send + 'static,
    ) -> DStream<X> {
        let (left, right) = (self.node.clone(), other.node.clone());
        let head = Head::new(site, role, vec![left.clone() as Arc<dyn Step>, right.clone()]);
        if !self.ssc.is(&other.ssc) {
            head.refuse("the two streams are of different streaming contexts");
        }
        if self.slide != other.slide {
            head.refuse(format!(
                "one stream has data every {} batches and the other every {}: give both a window with the same slide",
                self.slide, other.slide
            ));
        }
        let compute = move |turn: &mut Turn<'_>| {
            left.output()
                .zip(right.output())
                .map(|(left, right)| make(&left, &right, &turn.batch))
                .transpose()
        };
        DStream::new(&self.ssc, head, self.slide, Arc::new(Mutex::new(Stateless(compute))))
    }

    /// The streaming context that this stream belongs to.
    pub fn context(&self) -> &StreamingContext {
        &self.ssc
    }

    /// Makes each batch's dataset into another. The closure runs in the driver, once for each batch, so it may capture
    /// what it likes, read a database, and run actions.
    #[track_caller]
    pub fn transform<U: Data>(
        &self,
        mut f: impl FnMut(&Rdd<T>, &Batch) -> Result<Rdd<U>> + Send + 'static,
    ) -> DStream<U> {
        self.derive(Site::here("transform"), Role::Custom, move |rdd, turn| f(rdd, &turn.batch).map(Some))
    }

    /// [`transform`](Self::transform), of two streams.
    #[track_caller]
    pub fn transform_both<U: Data, X: Data>(
        &self,
        other: &DStream<U>,
        f: impl FnMut(&Rdd<T>, &Rdd<U>, &Batch) -> Result<Rdd<X>> + Send + 'static,
    ) -> DStream<X> {
        self.combine(Site::here("transform_both"), Role::Custom, other, f)
    }

    /// Keeps each batch's dataset until the batch ends, for a closure that runs several actions on it.
    pub fn cache(&self) -> Self {
        self.node.head.options.lock().is_cached = true;
        self.clone()
    }

    /// Names a source, a window or a state in the checkpoint, so that it is found again however the program changes
    /// around it. One that has no name goes by its kind and its place among such, as in `state-1`.
    pub fn with_name(&self, name: impl Into<String>) -> Self {
        if self.subject.role.kind().is_none() {
            self.subject.refuse(
                "it keeps nothing in the checkpoint: chain `with_name` to a source, a window or a state",
            );
        }
        self.subject.options.lock().name = Some(name.into());
        self.clone()
    }

    /// This stream in `count` partitions. A window or a state is then kept in that many, and may have another number
    /// in the job's next run. For any other stream, it is [`Rdd::with_partitions`].
    #[track_caller]
    pub fn with_partitions(&self, count: usize) -> Self {
        if !matches!(self.subject.role, Role::Stateful(_)) {
            return DStream {
                subject: self.subject.clone(),
                ..self.each(Site::here("with_partitions"), move |rdd| rdd.with_partitions(count))
            };
        }
        if count == 0 {
            self.subject.refuse("the number of partitions must be at least 1");
        }
        self.subject.options.lock().partitions = Some(count);
        self.clone()
    }

    /// Holds a source to so many records a second, in place of `spark.streaming.receiver.maxRate`. The rest wait at
    /// the source. Files and what is pushed to a queue are not divided, so for those it is an average.
    pub fn with_max_rate(&self, records_per_second: u64) -> Self {
        if !matches!(self.subject.role, Role::Source(_)) {
            self.subject.refuse("it is not a source: chain `with_max_rate` to one");
        }
        self.subject.options.lock().max_rate = Some(records_per_second);
        self.clone()
    }
}

/// The options of [`DStream`] again, for a type that wraps one in its field `stream`.
macro_rules! wrapper_options {
    () => {
        /// As [`DStream::with_name`].
        pub fn with_name(self, name: impl Into<String>) -> Self {
            Self { stream: self.stream.with_name(name), ..self }
        }

        /// As [`DStream::with_partitions`].
        pub fn with_partitions(self, count: usize) -> Self {
            Self { stream: self.stream.with_partitions(count), ..self }
        }
    };
}
pub(crate) use wrapper_options;
