//! Datasets to learn from.

use firesteel::{Context, Input, Rdd, Result};

use crate::vector::MAX_LEN;
use crate::{Vector, for_caller, normal, random, usage};

/// So many of [`normal_rdd`]'s numbers come from one generator.
const STRETCH: u64 = 1024;

/// Reads lines such as `1 3:0.5 7:2`: a label, and features whose indices start at 1. What follows `#` is a comment. A
/// job finds the highest index, which is every vector's length.
#[track_caller]
pub fn read_libsvm(sc: &Context, input: impl Into<Input>) -> Result<Rdd<(Vector, f64)>> {
    for_caller(|| {
        let input = input.into();
        let highest_index = |line: &str| {
            let fields = line.split('#').next()?.split_ascii_whitespace();
            fields
                .filter_map(|field| field.split_once(':')?.0.parse::<usize>().ok())
                .filter(|&index| index <= MAX_LEN)
                .max()
        };
        let len = sc.text_file(input.clone()).filter_map(move |line| highest_index(&line)).max()?;
        Ok(read_libsvm_with_len(sc, input, len.unwrap_or(0)))
    })
}

/// [`read_libsvm`] with a length that you know, as a test set must have that of the training set. It runs no job.
#[track_caller]
pub fn read_libsvm_with_len(sc: &Context, input: impl Into<Input>, len: usize) -> Rdd<(Vector, f64)> {
    sc.text_file(input).try_flat_map_with(len, |&len, line| {
        parse(&line, len).map_err(|error| {
            error.context(format_args!("in the line {:?}", &line[..line.floor_char_boundary(60)]))
        })
    })
}

fn parse(line: &str, len: usize) -> Result<Option<(Vector, f64)>> {
    let mut fields = line.split('#').next().unwrap_or_default().split_ascii_whitespace();
    let Some(label) = fields.next() else { return Ok(None) };
    let label =
        label.parse().map_err(|_| usage(format!("`{label:.40}` is not a label, which is one number")))?;
    let mut entries = Vec::with_capacity(len.min(line.len() / 4));
    for field in fields.filter(|field| !field.starts_with("qid:")) {
        let entry = field
            .bytes()
            .position(|byte| byte == b':')
            .map(|at| (field[..at].parse::<usize>(), field[at + 1..].parse()));
        entries.push(match entry {
            Some((Ok(0), _)) => return Err(usage("libsvm's indices start at 1, not 0")),
            Some((Ok(index), _)) if index > MAX_LEN => {
                return Err(usage(format!("the index {index} passes the limit of 2^28")));
            }
            Some((Ok(index), _)) if index > len => {
                return Err(usage(format!("the index {index} is past the length of the vectors, {len}")));
            }
            Some((Ok(index), Ok(value))) => (index - 1, value),
            _ => return Err(usage(format!("`{field:.40}` is not a feature, which is INDEX:NUMBER"))),
        });
    }
    entries.sort_by_key(|&(index, _)| index);
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(usage(format!("there are two numbers for the index {}", pair[0].0 + 1)));
    }
    let is_full = entries.len() == len;
    let vector = if is_full {
        Vector::dense(entries.into_iter().map(|(_, value)| value))
    } else {
        Vector::sparse(len, entries)?
    };
    Ok(Some((vector, label)))
}

/// So many numbers from the standard normal distribution. They depend on the seed alone, not on the partitions.
#[track_caller]
pub fn normal_rdd(sc: &Context, count: u64, seed: u64) -> Rdd<f64> {
    sc.range(0..count.div_ceil(STRETCH)).flat_map_with((count, seed), |&(count, seed), stretch| {
        let mut random = random(seed, stretch);
        (0..STRETCH.min(count - stretch * STRETCH)).map(move |_| normal(&mut random))
    })
}
