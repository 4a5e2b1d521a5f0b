//! Vectors of features.

use std::borrow::Cow;
use std::fmt;

use firesteel::Result;
use ndarray::{Array1, ArrayView1};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sprs::CsVecI;

use crate::usage;

/// The most features that a vector may have.
pub(crate) const MAX_LEN: usize = 1 << 28;

/// A vector of numbers, dense or sparse. Two are equal if their numbers are.
///
/// ```
/// # use firesteel_ml::Vector;
/// let sparse = Vector::sparse(3, [(2, 5.0)])?;
/// assert_eq!(sparse, Vector::from([0.0, 0.0, 5.0]));
/// assert_eq!((sparse.len(), sparse.get(2), sparse.dot(&[1.0, 1.0, 2.0])?), (3, Some(5.0), 10.0));
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone)]
pub struct Vector(Storage);

#[derive(Clone)]
enum Storage {
    Dense(Array1<f64>),
    Sparse(CsVecI<f64, u32>),
}

/// As it is serialized, whichever crates hold it in memory.
#[derive(Serialize, Deserialize)]
enum Parts<'a> {
    Dense(Cow<'a, [f64]>),
    Sparse { len: usize, indices: Cow<'a, [u32]>, values: Cow<'a, [f64]> },
}

impl Vector {
    /// One that stores every number.
    pub fn dense(values: impl IntoIterator<Item = f64>) -> Self {
        Self(Storage::Dense(values.into_iter().collect()))
    }

    /// One that stores only the `entries`, each an index from 0 and a number, in any order. It may have 2^28 numbers.
    pub fn sparse(len: usize, entries: impl IntoIterator<Item = (usize, f64)>) -> Result<Self> {
        let mut entries: Vec<_> = entries.into_iter().collect();
        entries.sort_by_key(|&(index, _)| index);
        crate::require(len <= MAX_LEN, "the length of a vector", "at most 2^28", len)?;
        if let Some((index, _)) = entries.last().filter(|(index, _)| *index >= len) {
            return Err(usage(format!("a vector of length {len} has no index {index}: indices start at 0")));
        }
        if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(usage(format!("a sparse vector is given two numbers for the index {}", pair[0].0)));
        }
        let (indices, values) = entries.into_iter().map(|(index, value)| (index as u32, value)).unzip();
        Self::of_parts(len, indices, values)
    }

    fn of_parts(len: usize, indices: Vec<u32>, values: Vec<f64>) -> Result<Self> {
        let vector = CsVecI::try_new(len, indices, values)
            .map_err(|(.., why)| usage(format!("a sparse vector is malformed: {why}")));
        vector.map(|vector| Self(Storage::Sparse(vector)))
    }

    /// How many numbers it has, zeros included.
    pub fn len(&self) -> usize {
        match &self.0 {
            Storage::Dense(values) => values.len(),
            Storage::Sparse(vector) => vector.dim(),
        }
    }

    /// Whether it has no numbers.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether it was made [`sparse`](Self::sparse).
    pub fn is_sparse(&self) -> bool {
        self.indices().is_some()
    }

    /// `None` past its end.
    pub fn get(&self, index: usize) -> Option<f64> {
        match &self.0 {
            Storage::Dense(values) => values.get(index).copied(),
            Storage::Sparse(vector) => {
                (index < vector.dim()).then(|| vector.get(index).copied().unwrap_or(0.0))
            }
        }
    }

    /// The numbers that are not zero, with their indices, in order.
    pub fn nonzero(&self) -> impl Iterator<Item = (usize, f64)> {
        let indices = self.indices();
        let stored = self.values().iter().enumerate().filter(|(_, value)| **value != 0.0);
        stored.map(move |(at, &value)| (indices.map_or(at, |indices| indices[at] as usize), value))
    }

    /// All its numbers.
    pub fn to_vec(&self) -> Vec<f64> {
        let mut all = vec![0.0; self.len()];
        self.nonzero().for_each(|(index, value)| all[index] = value);
        all
    }

    /// The sum of the products with `weights`, which must be as many.
    pub fn dot(&self, weights: &[f64]) -> Result<f64> {
        self.check_len(weights.len())?;
        Ok(match &self.0 {
            Storage::Dense(values) => values.dot(&ArrayView1::from(weights)),
            Storage::Sparse(vector) => vector.dot_dense(weights),
        })
    }

    /// Those that are stored.
    pub(crate) fn values(&self) -> &[f64] {
        match &self.0 {
            Storage::Dense(values) => values.as_slice().unwrap_or_default(),
            Storage::Sparse(vector) => vector.data(),
        }
    }

    fn indices(&self) -> Option<&[u32]> {
        match &self.0 {
            Storage::Dense(_) => None,
            Storage::Sparse(vector) => Some(vector.indices()),
        }
    }

    /// Times `factors`, number by number.
    pub(crate) fn scaled(&self, factors: &[f64]) -> Result<Self> {
        self.check(factors.len())?;
        let mut scaled = self.clone();
        match &mut scaled.0 {
            Storage::Dense(values) => *values *= &ArrayView1::from(factors),
            Storage::Sparse(vector) => vector.iter_mut().for_each(|(index, value)| *value *= factors[index]),
        }
        Ok(scaled)
    }

    fn check_len(&self, len: usize) -> Result<()> {
        if self.len() == len { Ok(()) } else { Err(ragged(len, self.len())) }
    }

    /// Whether it can be learnt from, or given to a model of so many features.
    pub(crate) fn check(&self, len: usize) -> Result<()> {
        self.check_len(len)?;
        if self.values().iter().fold(true, |all, value| all & value.is_finite()) {
            return Ok(());
        }
        let (index, value) = self.nonzero().find(|(_, value)| !value.is_finite()).unwrap_or_default();
        Err(usage(format!(
            "a vector has {value} at the index {index}: filter such records out, or fill the number in"
        )))
    }
}

pub(crate) fn ragged(expected: usize, found: usize) -> firesteel::Error {
    usage(format!(
        "a vector has the length {found}, where {expected} is expected: all must have the same length"
    ))
}

impl From<Vec<f64>> for Vector {
    fn from(values: Vec<f64>) -> Self {
        Self(Storage::Dense(values.into()))
    }
}

impl From<&[f64]> for Vector {
    fn from(values: &[f64]) -> Self {
        values.to_vec().into()
    }
}

impl FromIterator<f64> for Vector {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Self::dense(values)
    }
}

impl<const N: usize> From<[f64; N]> for Vector {
    fn from(values: [f64; N]) -> Self {
        Self::dense(values)
    }
}

impl PartialEq for Vector {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && self.nonzero().eq(other.nonzero())
    }
}

impl fmt::Debug for Vector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.indices() {
            None => self.values().fmt(f),
            Some(indices) => write!(f, "({}, {indices:?}, {:?})", self.len(), self.values()),
        }
    }
}

impl Serialize for Vector {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.indices() {
            None => Parts::Dense(self.values().into()),
            Some(indices) => {
                Parts::Sparse { len: self.len(), indices: indices.into(), values: self.values().into() }
            }
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Vector {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Parts::deserialize(deserializer)? {
            Parts::Dense(values) => Ok(values.into_owned().into()),
            Parts::Sparse { len, indices, values } => {
                Self::of_parts(len, indices.into_owned(), values.into_owned())
                    .map_err(serde::de::Error::custom)
            }
        }
    }
}
