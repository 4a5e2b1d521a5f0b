//! Reading and writing files.

pub(crate) mod checkpoint;
mod lines;
mod listing;
mod output;
mod output_options;
mod splits;
pub(crate) mod store;
mod text_file;

pub(crate) use lines::Lines;
pub use output_options::Output;
