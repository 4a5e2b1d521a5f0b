//! Graphs from files, and random ones.

use firesteel::{Context, Input, Rdd, Result, Text};

use crate::{Edge, Graph, VertexId, for_caller, usage};

impl Graph<(), ()> {
    /// The graph of an edge list: on each line two whole numbers, with spaces, tabs or a comma between. Further fields,
    /// empty lines, and lines that start with `#` or `%` are passed over.
    #[track_caller]
    pub fn edge_list_file(sc: &Context, input: impl Into<Input>) -> Result<Self> {
        for_caller(|| Self::from_edge_list(&sc.text_file(input)))
    }

    /// [`edge_list_file`](Self::edge_list_file) for lines that you have read yourself, as with a number of partitions.
    #[track_caller]
    pub fn from_edge_list(lines: &Rdd<Text>) -> Result<Self> {
        for_caller(|| Self::from_edges(&lines.try_flat_map(|line| parse(&line)), ()))
    }

    /// A random graph of the vertices from 0, whose out-degrees are log-normal as in the Pregel paper: about 127 on
    /// average, and below the number of vertices.
    #[track_caller]
    pub fn log_normal(sc: &Context, vertices: u32, seed: u64) -> Result<Self> {
        for_caller(|| {
            let ids = sc.range(0..VertexId::from(vertices));
            let edges = ids.flat_map_with((VertexId::from(vertices), seed), |&(count, seed), src| {
                let mut random =
                    fastrand::Rng::with_seed(fastrand::Rng::with_seed(seed).u64(..) ^ src.cast_unsigned());
                let mut draw = || {
                    let normal = (-2.0 * (1.0 - random.f64()).ln()).sqrt()
                        * (std::f64::consts::TAU * random.f64()).cos();
                    (4.0 + 1.3 * normal).exp() as i64
                };
                let degree = std::iter::repeat_with(&mut draw).find(|&degree| degree < count).unwrap_or(0);
                (0..degree).map(move |_| Edge::new(src, random.i64(0..count), ()))
            });
            Self::new(&ids.map(|id| (id, ())), &edges, ())
        })
    }
}

#[inline]
fn parse(line: &str) -> Result<Option<Edge<()>>> {
    let text = line.as_bytes().trim_ascii_start();
    if text.starts_with(b"%%MatrixMarket") {
        return Err(usage(
            "this is a Matrix Market file, whose line of sizes would be taken for an edge: remove that, and the banner",
        ));
    } else if matches!(text, [] | [b'#' | b'%', ..]) {
        return Ok(None);
    }
    let field = |text: &[u8]| {
        text.iter().position(|byte| matches!(byte, b' ' | b'\t' | b'\r' | b',')).unwrap_or(text.len())
    };
    let (first, rest) = text.split_at(field(text));
    // One comma at most, or an empty field would let the next take its place.
    let rest = rest.trim_ascii_start();
    let rest = rest.strip_prefix(b",").unwrap_or(rest).trim_ascii_start();
    match (id(first), id(&rest[..field(rest)])) {
        (Some(src), Some(dst)) => Ok(Some(Edge::new(src, dst, ()))),
        _ => Err(usage(format!(
            "{:?} is not an edge, which is two whole numbers that each fit in 64 bits with a sign. Start a heading or a \
             comment with `#`, or read the edges with `csv_file`",
            &line[..line.floor_char_boundary(100)]
        ))),
    }
}

#[inline]
fn id(field: &[u8]) -> Option<VertexId> {
    // So many digits cannot overflow.
    if (1..=18).contains(&field.len()) && field.iter().all(u8::is_ascii_digit) {
        return Some(field.iter().fold(0, |id, digit| id * 10 + VertexId::from(digit - b'0')));
    }
    str::from_utf8(field).ok()?.parse().ok()
}
