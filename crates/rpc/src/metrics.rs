//! Arithmetic and names for the messages of a history.

use std::fmt;
use std::ops::AddAssign;

use crate::history::{Footprint, Metrics, Site};

macro_rules! add_fields {
    ($type:ident: $($field:ident),*) => {
        impl AddAssign for $type {
            fn add_assign(&mut self, Self { $($field),* }: Self) {
                $(self.$field = self.$field.saturating_add($field);)*
            }
        }
    };
}

add_fields!(Footprint: blocks, memory_bytes, disk_bytes);
add_fields!(Metrics: run_us, input_bytes, input_records, output_bytes, output_records, shuffle_read_bytes,
    shuffle_read_records, shuffle_remote_bytes, shuffle_wait_us, shuffle_write_bytes, shuffle_write_records,
    spilled_bytes, result_bytes);

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}:{}", self.operation, self.file, self.line)
    }
}
