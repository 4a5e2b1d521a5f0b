//! The formats, on files in memory.

mod csv;
mod json_lines;
mod records;
mod text;

use std::fmt::Debug;
use std::io::Cursor;
use std::rc::Rc;

use super::Compression;
use super::part::Part;
use crate::Result;

fn file(name: &str, bytes: impl AsRef<[u8]>) -> Part {
    let bytes: Rc<[u8]> = bytes.as_ref().into();
    let file_len = bytes.len() as u64;
    let open = Rc::new(move |offset| {
        let mut input = Cursor::new(bytes.clone());
        input.set_position(offset);
        Ok(Box::new(input) as _)
    });
    Part { open, name: name.to_owned(), range: 0..file_len, file_len }
}

fn split(file: &Part, cuts: &[u64]) -> Vec<Part> {
    let edges = [&[0], cuts, &[file.file_len]].concat();
    edges
        .windows(2)
        .filter(|edges| edges[0] < edges[1])
        .map(|edges| file.with_range(edges[0]..edges[1]))
        .collect()
}

fn every_pair_of_cuts(file: &Part) -> impl Iterator<Item = [u64; 2]> {
    (0..=file.file_len).flat_map(|second| (0..=second).map(move |first| [first, second]))
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn compressed(compression: Compression, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut file = Vec::new();
    compression.compress(&mut file, |encoder| Ok(encoder.write_all(bytes.as_ref())?)).unwrap();
    file
}

#[track_caller]
fn assert_fails(result: Result<impl Debug>, phrases: &[&str]) {
    let error = result.unwrap_err().to_string();
    assert!(phrases.iter().all(|phrase| error.contains(phrase)), "expected {phrases:?} in: {error}");
}
