//! Reading and writing files.

mod charset;
pub(crate) mod checkpoint;
mod commit;
mod compression;
mod csv;
mod files;
mod format;
mod input;
mod json_lines;
mod lines;
mod listing;
mod output;
mod output_options;
mod part;
mod read;
mod records;
mod shape;
mod splits;
pub(crate) mod store;
#[cfg(test)]
mod tests;
mod text_file;
mod whole_files;
mod write;

pub use compression::Compression;
pub use csv::CsvRow;
pub use files::{Files, ListedFile, RecordsOfFile};
pub use input::Input;
pub(crate) use lines::Lines;
pub use output::PartFiles;
pub use output_options::Output;
pub use records::record_schema;
pub(crate) use splits::GLIMPSE_SHARE;
