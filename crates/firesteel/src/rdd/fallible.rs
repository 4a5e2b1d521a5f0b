//! The forms of operations whose closures can fail.

use std::error::Error as StdError;

use super::elementwise::Keys;
use super::run::Summarise;
use crate::exec::{Stream, each, flatten};
use crate::plan::Site;
use crate::ship::{captures_nothing, rebuilt};
use crate::{Data, Error, Rdd, Records, Result};

/// Names the operation in its closure's error.
#[inline(always)]
fn blame<R>(site: &str, result: Result<R, impl Into<Box<dyn StdError>>>) -> Result<R> {
    match result {
        Ok(made) => Ok(made),
        Err(error) => Err(at_site(site, error)),
    }
}

#[cold]
fn at_site(site: &str, error: impl Into<Box<dyn StdError>>) -> Error {
    Error::other(error).context(site)
}

/// # Closures that can fail
///
/// Their error may be of any error type, or a string. It fails the task, and reaches the driver with the
/// operation's source line, the partition and the input file.
impl<T: Data> Rdd<T> {
    /// [`map`](Self::map) with a closure that can fail.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.parallelize(["1", "two"].map(String::from)).try_map(|text| text.parse::<u32>());
    /// assert!(numbers.collect().unwrap_err().to_string().contains("invalid digit"));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_map<U: Data, E, F>(&self, f: F) -> Rdd<U>
    where
        E: Into<Box<dyn StdError>>,
        F: Fn(T) -> Result<U, E>,
    {
        captures_nothing!(f: F);
        self.try_map_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`try_map`](Self::try_map), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.parallelize(["ff".to_owned()]).try_map_with(16, |radix, text| u8::from_str_radix(&text, *radix));
    /// assert_eq!(numbers.collect()?, [255]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_map_with<S: Data, U: Data, E, F>(&self, value: S, f: F) -> Rdd<U>
    where
        E: Into<Box<dyn StdError>>,
        F: Fn(&S, T) -> Result<U, E>,
    {
        captures_nothing!(f: F);
        let site = Site::here("try_map");
        self.transform(site, Keys::Changed, (site.to_string(), value), |(site, value), (), input, out| {
            each(input, out, |record| blame(site, rebuilt::<F>()(value, record)).map(Some))
        })
    }

    /// [`filter`](Self::filter) with a closure that can fail.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let large = sc.parallelize(["1", "20"].map(String::from)).try_filter(|text| text.parse().map(|n: u32| n > 9));
    /// assert_eq!(large.collect()?, ["20"]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_filter<E, F>(&self, f: F) -> Self
    where
        E: Into<Box<dyn StdError>>,
        F: Fn(&T) -> Result<bool, E>,
    {
        captures_nothing!(f: F);
        self.try_filter_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`try_filter`](Self::try_filter), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let texts = sc.parallelize(["1", "20"].map(String::from));
    /// assert_eq!(texts.try_filter_with(9, |least, text| text.parse().map(|n: u32| n > *least)).count()?, 1);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_filter_with<S: Data, E, F>(&self, value: S, f: F) -> Self
    where
        E: Into<Box<dyn StdError>>,
        F: Fn(&S, &T) -> Result<bool, E>,
    {
        captures_nothing!(f: F);
        let site = Site::here("try_filter");
        self.transform(site, Keys::Kept, (site.to_string(), value), |(site, value), (), input, out| {
            each(input, out, |record| Ok(blame(site, rebuilt::<F>()(value, &record))?.then_some(record)))
        })
    }

    /// [`flat_map`](Self::flat_map) with a closure that can fail. An `Option` will do for the iterator.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let counts = sc.parallelize(["2", "1"].map(String::from));
    /// assert_eq!(counts.try_flat_map(|text| text.parse().map(|n: u32| 0..n)).collect()?, [0, 1, 0]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_flat_map<I, E, F>(&self, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        E: Into<Box<dyn StdError>>,
        F: Fn(T) -> Result<I, E>,
    {
        captures_nothing!(f: F);
        self.try_flat_map_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`try_flat_map`](Self::try_flat_map), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let starts = sc.parallelize(["1".to_owned()]);
    /// assert_eq!(starts.try_flat_map_with(3, |end, text| text.parse().map(|n: u32| n..*end)).collect()?, [1, 2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_flat_map_with<S: Data, I, E, F>(&self, value: S, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        E: Into<Box<dyn StdError>>,
        F: Fn(&S, T) -> Result<I, E>,
    {
        captures_nothing!(f: F);
        let site = Site::here("try_flat_map");
        self.transform(
            site,
            Keys::Changed,
            (site.to_string(), value),
            |(site, value), unfinished, input, out| {
                flatten(unfinished, input, out, |record| {
                    blame(site, rebuilt::<F>()(value, record)).map(I::into_iter)
                })
            },
        )
    }

    /// [`map_init`](Self::map_init) with closures that can fail.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use std::io::Write;
    /// let written = sc.range(0..2).try_map_init(|| std::fs::File::create("/dev/null"), |file, n| file.write(&[n]));
    /// assert_eq!(written.collect()?, [1, 1]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_map_init<L: 'static, U: Data, D, E, I, F>(&self, init: I, f: F) -> Rdd<U>
    where
        D: Into<Box<dyn StdError>>,
        E: Into<Box<dyn StdError>>,
        I: Fn() -> Result<L, D>,
        F: Fn(&mut L, T) -> Result<U, E>,
    {
        captures_nothing!(init: I, f: F);
        self.try_map_init_with((), |()| rebuilt::<I>()(), |state, record| rebuilt::<F>()(state, record))
    }

    /// [`try_map_init`](Self::try_map_init), with a value for `init`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use std::{fs::File, io::Write};
    /// let path = "/dev/null".to_owned();
    /// let written = sc.range(0..2).try_map_init_with(path, |path| File::create(path), |file, n| file.write(&[n]));
    /// assert_eq!(written.collect()?, [1, 1]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_map_init_with<S: Data, L: 'static, U: Data, D, E, I, F>(
        &self,
        value: S,
        init: I,
        f: F,
    ) -> Rdd<U>
    where
        D: Into<Box<dyn StdError>>,
        E: Into<Box<dyn StdError>>,
        I: Fn(&S) -> Result<L, D>,
        F: Fn(&mut L, T) -> Result<U, E>,
    {
        captures_nothing!(init: I, f: F);
        let site = Site::here("try_map_init");
        self.transform(site, Keys::Changed, (site.to_string(), value), |(site, value), state, input, out| {
            let state: &mut L = match state {
                Some(state) => state,
                None => state.insert(blame(site, rebuilt::<I>()(value))?),
            };
            each(input, out, |record| blame(site, rebuilt::<F>()(state, record)).map(Some))
        })
    }

    /// [`map_partitions`](Self::map_partitions) with a closure that can fail.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let largest = sc.range(0..4).with_partitions(2).try_map_partitions(|part| part.max().map(Some).ok_or("empty"));
    /// assert_eq!(largest.collect()?, [1, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_map_partitions<I, E, F>(&self, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        E: Into<Box<dyn StdError>>,
        F: Fn(Records<T>) -> Result<I, E>,
    {
        captures_nothing!(f: F);
        self.try_map_partitions_with((), |(), records| rebuilt::<F>()(records))
    }

    /// [`try_map_partitions`](Self::try_map_partitions), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.range(1..4).with_partitions(1);
    /// let nth = numbers.try_map_partitions_with(1, |n, mut part| part.nth(n).map(Some).ok_or("too few"));
    /// assert_eq!(nth.collect()?, [2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_map_partitions_with<S: Data, I, E, F>(&self, value: S, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        E: Into<Box<dyn StdError>>,
        F: Fn(S, Records<T>) -> Result<I, E>,
    {
        captures_nothing!(f: F);
        let site = Site::here("try_map_partitions");
        self.pipeline(site, Keys::Changed, (site.to_string(), value), |(site, value), input, at| {
            Ok(Stream::of_iter(blame(&site, rebuilt::<F>()(value, Records::new(input, at)))?.into_iter()))
        })
    }

    /// [`zip_partitions`](Self::zip_partitions) with a closure that can fail.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (some, none) = (sc.range(0..4).with_partitions(1), sc.range(0..0).with_partitions(1));
    /// let ratios = some.try_zip_partitions(&none, |a, b| a.count().checked_div(b.count()).map(|n| [n]).ok_or("empty"));
    /// assert!(ratios.collect().unwrap_err().to_string().contains("empty"));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_zip_partitions<U: Data, I, E, F>(&self, other: &Rdd<U>, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        E: Into<Box<dyn StdError>>,
        F: Fn(Records<T>, Records<U>) -> Result<I, E>,
    {
        captures_nothing!(f: F);
        self.try_zip_partitions_with((), other, |(), left, right| rebuilt::<F>()(left, right))
    }

    /// [`try_zip_partitions`](Self::try_zip_partitions), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.range(1..4).with_partitions(1);
    /// let pairs = numbers.try_zip_partitions_with("1".to_owned(), &numbers, |lag, a, b| {
    ///     lag.parse().map(|lag| a.zip(b.skip(lag)))
    /// });
    /// assert_eq!(pairs.collect()?, [(1, 2), (2, 3)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_zip_partitions_with<S: Data, U: Data, I, E, F>(
        &self,
        value: S,
        other: &Rdd<U>,
        f: F,
    ) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        E: Into<Box<dyn StdError>>,
        F: Fn(S, Records<T>, Records<U>) -> Result<I, E>,
    {
        captures_nothing!(f: F);
        let site = Site::here("try_zip_partitions");
        self.side_by_side(site, other, (site.to_string(), value), |(site, value), left, right, at| {
            let made = rebuilt::<F>()(value, Records::new(left, at), Records::new(right, at));
            Ok(Stream::of_iter(blame(&site, made)?.into_iter()))
        })
    }

    /// [`for_each`](Self::for_each) with a closure that can fail.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert!(sc.range(0..3).try_for_each(|n| if *n < 2 { Ok(()) } else { Err("too large") }).is_err());
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_for_each<E, F>(&self, f: F) -> Result<()>
    where
        E: Into<Box<dyn StdError>>,
        F: Fn(&T) -> Result<(), E>,
    {
        captures_nothing!(f: F);
        self.try_for_each_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`try_for_each`](Self::try_for_each), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// sc.range(1..4).try_for_each_with(9, |most, n| if n <= most { Ok(()) } else { Err("too large") })?;
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_for_each_with<S: Data, E, F>(&self, value: S, f: F) -> Result<()>
    where
        E: Into<Box<dyn StdError>>,
        F: Fn(&S, &T) -> Result<(), E>,
    {
        captures_nothing!(f: F);
        let visit: Summarise<S, T, ()> = |value, records, _| {
            records.for_each_ref(|record| rebuilt::<F>()(&value, record).map_err(Error::other))
        };
        self.run(Site::here("try_for_each"), &value, visit, drop)
    }

    /// [`for_each_partition`](Self::for_each_partition) with a closure that can fail: the way to write to a database.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use std::io::Write;
    /// sc.range(0..3).try_for_each_partition(|mut part| {
    ///     let mut connection = std::fs::File::create("/dev/null")?;
    ///     part.try_for_each(|n| writeln!(connection, "{n}"))
    /// })?;
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_for_each_partition<E, F>(&self, f: F) -> Result<()>
    where
        E: Into<Box<dyn StdError>>,
        F: Fn(Records<T>) -> Result<(), E>,
    {
        captures_nothing!(f: F);
        self.try_for_each_partition_with((), |(), records| rebuilt::<F>()(records))
    }

    /// [`try_for_each_partition`](Self::try_for_each_partition), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use std::io::Write;
    /// sc.range(1..4).try_for_each_partition_with("/dev/null".to_owned(), |path, mut part| {
    ///     let mut connection = std::fs::File::create(path)?;
    ///     part.try_for_each(|n| writeln!(connection, "{n}"))
    /// })?;
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn try_for_each_partition_with<S: Data, E, F>(&self, value: S, f: F) -> Result<()>
    where
        E: Into<Box<dyn StdError>>,
        F: Fn(S, Records<T>) -> Result<(), E>,
    {
        captures_nothing!(f: F);
        let visit: Summarise<S, T, ()> =
            |value, records, at| rebuilt::<F>()(value, Records::new(records, at)).map_err(Error::other);
        self.run(Site::here("try_for_each_partition"), &value, visit, drop)
    }
}
