//! Rows as Rust values, on the executors.

use std::any::type_name;
use std::sync::Arc;

use firesteel::{Data, Function, Rdd, Records, Result};

use super::DataFrame;
use crate::for_caller;
use crate::records::{Mapping, blocks_of, records_of};
use crate::stages::{Mode, Planner};
use crate::tables::{Dataset, Derived, query_of};
use crate::task::Compact;

impl DataFrame {
    /// Each row as a `T`, converted where it is.
    ///
    /// A struct takes its fields from the columns of the same name, letter case and underscores aside; a tuple takes all
    /// columns by position; any other type takes the only column. Only an `Option` can be NULL or have no column. A date, a
    /// timestamp or a decimal can be a `String`, and a decimal also an `f64`.
    ///
    /// The stages by which the query's joins and sorts are chosen run now; the rest runs with the dataset.
    #[track_caller]
    pub fn to_rdd<T: Data>(&self) -> Result<Rdd<T>> {
        for_caller(|| {
            let (query, schema) = (self.query()?, self.query()?.schema()?);
            Mapping::<T>::new()?.check(&schema)?;
            Ok(records_of(&self.session.planner(Mode::Run)?.rows_of(query)?, schema))
        })
    }

    /// [`to_rdd`](Self::to_rdd), any operations of datasets, and
    /// [`create_data_frame`](crate::Session::create_data_frame), as one lazy step. `step` itself runs in the driver, once
    /// for each query.
    ///
    /// ```
    /// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
    /// let factor = 10;
    /// let scaled = session.range(1..3).via_rdd(move |ids| ids.map_with(factor, |factor, id: i64| id * factor));
    /// assert_eq!(scaled.collect::<i64>()?, [10, 20]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn via_rdd<T: Data, U: Data>(&self, step: impl Fn(Rdd<T>) -> Rdd<U> + Send + Sync + 'static) -> Self {
        self.derive("via_rdd", |query| {
            let (input, from, to) = (query.clone(), query.schema()?, Mapping::<U>::new()?.schema());
            Mapping::<T>::new()?.check(&from)?;
            let schema = Arc::clone(&to);
            let step = move |planner: &mut Planner| {
                let plan = planner.last_stage_of(&input)?;
                let blocks = blocks_of(&step(records_of(&planner.seal::<Compact>(&plan)?, from.clone())));
                let label = format!("From {} to {}", type_name::<T>(), type_name::<U>());
                Ok((Dataset { blocks, schema: to.clone(), label, rows: None }, vec![plan]))
            };
            query_of(Derived { schema, step: Box::new(step) })
        })
    }

    /// A row for each row, by a closure. To give it a value, use [`via_rdd`](Self::via_rdd).
    #[track_caller]
    pub fn map<T: Data, U: Data>(&self, f: impl Fn(T) -> U + Function + Sync) -> Self {
        self.via_rdd(move |rows| rows.map(f))
    }

    /// Any number of rows for each row.
    #[track_caller]
    pub fn flat_map<T: Data, I>(&self, f: impl Fn(T) -> I + Function + Sync) -> Self
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
    {
        self.via_rdd(move |rows| rows.flat_map(f))
    }

    /// Any number of rows for each partition.
    #[track_caller]
    pub fn map_partitions<T: Data, I>(&self, f: impl Fn(Records<T>) -> I + Function + Sync) -> Self
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
    {
        self.via_rdd(move |rows| rows.map_partitions(f))
    }

    /// Calls `f` on each partition, in its task. After a fault, it may see one again.
    #[track_caller]
    pub fn for_each_partition<T: Data>(&self, f: impl Fn(Records<T>)) -> Result<()> {
        self.to_rdd()?.for_each_partition(f)
    }
}
