//! A value that tasks add to and the driver reads.

use std::any::Any;
use std::sync::Arc;
use std::{fmt, io};

use parking_lot::Mutex;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::exec::abort_task;
use crate::plan::Site;
use crate::{Context, Data, Error, Result, codec};

const SHOWN_BYTES: usize = 1024;

/// What an [`Accumulator`] can hold. Numbers add up, a `Vec` collects, and [`Stats`](crate::Stats) summarise.
///
/// ```
/// # use firesteel::Accumulate;
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// struct Longest(String);
///
/// impl Accumulate for Longest {
///     type Input = String;
///
///     fn zero(&self) -> Self {
///         Self(String::new())
///     }
///     fn add(&mut self, word: String) {
///         if word.len() > self.0.len() {
///             self.0 = word;
///         }
///     }
///     fn merge(&mut self, other: Self) {
///         self.add(other.0);
///     }
/// }
///
/// # let sc = firesteel::Context::builder().build()?;
/// let longest = sc.accumulator(Longest(String::new()));
/// sc.range(0..101).for_each_with(longest.clone(), |longest, n| longest.add(n.to_string()))?;
/// assert_eq!(longest.value().0, "100");
/// # Ok::<(), firesteel::Error>(())
/// ```
pub trait Accumulate: Data {
    /// What tasks add.
    type Input;

    /// The value that each task starts from.
    fn zero(&self) -> Self;

    /// Takes in one input.
    fn add(&mut self, input: Self::Input);

    /// Takes in what one task has added. Tasks come in any order.
    fn merge(&mut self, other: Self);
}

macro_rules! sums {
    ($($number:ty),*) => {$(
        impl Accumulate for $number {
            type Input = Self;

            fn zero(&self) -> Self {
                Self::default()
            }

            fn add(&mut self, input: Self) {
                *self += input;
            }

            fn merge(&mut self, other: Self) {
                *self += other;
            }
        }
    )*};
}
sums!(i32, i64, i128, isize, u32, u64, u128, usize, f32, f64);

impl<T: Data> Accumulate for Vec<T> {
    type Input = T;

    fn zero(&self) -> Self {
        Self::new()
    }

    fn add(&mut self, input: T) {
        self.push(input);
    }

    fn merge(&mut self, other: Self) {
        self.extend(other);
    }
}

/// An accumulator's value, with its type erased.
pub(crate) trait Tally: Any + Send + Sync {
    fn encode(&self) -> Result<Vec<u8>>;
    fn merge(&self, encoded: &[u8]) -> Result<()>;
    /// As JSON, or as much of that as a page has room for.
    fn show(&self) -> String;
}

impl<A: Accumulate> Tally for Mutex<A> {
    fn encode(&self) -> Result<Vec<u8>> {
        codec::encode(&*self.lock())
    }

    fn merge(&self, encoded: &[u8]) -> Result<()> {
        codec::decode(encoded).map(|other| self.lock().merge(other))
    }

    fn show(&self) -> String {
        let mut text = io::Cursor::new([0; SHOWN_BYTES]);
        let is_whole = serde_json::to_writer(&mut text, &*self.lock()).is_ok();
        let text = String::from_utf8_lossy(&text.get_ref()[..text.position() as usize]);
        if is_whole { text.into_owned() } else { format!("{text}…") }
    }
}

/// A handle to a value that tasks add to and the driver reads.
///
/// Each partition of a stage counts once, however often it is retried or computed again. A transformation that two
/// jobs each compute counts in both: [`cache`](crate::Rdd::cache) it, or count in an action.
#[derive(Clone)]
pub struct Accumulator<A> {
    id: u32,
    /// The total in the driver; in a task, what that has added.
    value: Arc<Mutex<A>>,
    in_task: bool,
}

impl Context {
    /// Makes an accumulator that starts at `initial`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let skipped = sc.accumulator(0u64);
    /// let numbers = sc.parallelize(["1", "x", "3"].map(String::from)).filter_map_with(skipped.clone(), |skipped, text| {
    ///     text.parse::<u32>().inspect_err(|_| skipped.add(1)).ok()
    /// });
    /// assert_eq!((numbers.sum()?, skipped.value()), (4, 1));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn accumulator<A: Accumulate>(&self, initial: A) -> Accumulator<A> {
        let (id, value) = (super::new_id(), Arc::new(Mutex::new(initial)));
        self.driver().accumulators().register(
            id,
            Site::here("accumulator"),
            Arc::<Mutex<A>>::downgrade(&value),
        );
        Accumulator { id, value, in_task: false }
    }

    /// [`accumulator`](Self::accumulator), with a name on the application's pages.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let seen = sc.named_accumulator("rows seen", 0u64);
    /// sc.range(0..5).for_each_with(seen.clone(), |seen, _| seen.add(1))?;
    /// assert_eq!(seen.value(), 5);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn named_accumulator<A: Accumulate>(&self, name: impl Into<String>, initial: A) -> Accumulator<A> {
        let accumulator = self.accumulator(initial);
        self.driver().accumulators().rename(accumulator.id, name.into());
        accumulator
    }
}

impl<A: Accumulate> Accumulator<A> {
    /// Adds to the value, from a task or from the driver.
    #[inline]
    pub fn add(&self, input: A::Input) {
        self.value.lock().add(input);
    }

    /// The total of every job that has ended. Only the driver can read it: a task that tries fails.
    pub fn value(&self) -> A {
        if self.in_task {
            abort_task(Error::usage(
                "a task can add to an accumulator, but only the driver can read its value",
            ));
        }
        self.value.lock().clone()
    }
}

impl<A> fmt::Debug for Accumulator<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Accumulator[{}]", self.id)
    }
}

impl<A: Accumulate> Serialize for Accumulator<A> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.id, self.value.lock().zero()).serialize(serializer)
    }
}

impl<'de, A: Accumulate> Deserialize<'de> for Accumulator<A> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (id, zero): (u32, A) = Deserialize::deserialize(deserializer)?;
        let env = super::receiving_task()?;
        if env.probing.get() {
            return Ok(Self { id, value: Arc::new(Mutex::new(zero)), in_task: true });
        }
        let tally: Arc<dyn Any + Send + Sync> =
            env.accumulators.borrow_mut().entry(id).or_insert_with(|| Arc::new(Mutex::new(zero))).clone();
        let value = tally.downcast().map_err(|_| de::Error::custom("an accumulator has another type"))?;
        Ok(Self { id, value, in_task: true })
    }
}
