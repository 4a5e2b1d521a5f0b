//! Reading and writing files.

mod lines;
mod listing;
mod output;
mod splits;
mod text_file;
