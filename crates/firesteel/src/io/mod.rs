//! Reading and writing files.

pub(crate) mod checkpoint;
mod lines;
mod listing;
mod output;
mod splits;
mod text_file;

pub(crate) use lines::Lines;
pub(crate) use listing::local_path;
