//! Actions that bring records, or their number, to the driver.

use bytes::Bytes;
use firesteel_conf::keys;
use firesteel_storage::FrameReader;

use crate::codec::{self, Framer};
use crate::driver::check_result_size;
use crate::exec::At;
use crate::plan::{Op, Site};
use crate::{Data, Rdd, Result};

impl<T: Data> Rdd<T> {
    /// All records, in order. Their size is limited by `spark.driver.maxResultSize`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(['a', 'b']).collect()?, ['a', 'b']);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn collect(&self) -> Result<Vec<T>> {
        let mut records = Vec::new();
        let sink = Op::new(&(), |(), at| pack::<T>(at))?;
        self.run_raw(Site::here("collect"), None, sink, &mut |bytes| unpack(&bytes, &mut records))?;
        Ok(records)
    }

    /// The number of records.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(0..1000).count()?, 1000);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn count(&self) -> Result<u64> {
        let mut total = 0;
        self.run(Site::here("count"), &(), |(), records, _| records.count(), |count| total += count)?;
        Ok(total)
    }
}

/// Stops as soon as this partition alone is too large for the driver.
fn pack<T: Data>(at: &At) -> Result<Vec<u8>> {
    let limit = at.env.task.services.conf.get(&keys::DRIVER_MAX_RESULT_SIZE);
    let (mut framer, mut bytes) = (Framer::new(false), Vec::new());
    at.open::<T>()?.for_each_ref(|record| {
        bytes.extend(framer.push(record)?.unwrap_or_default());
        check_result_size(bytes.len() as u64, limit)
    })?;
    bytes.extend(framer.flush()?.unwrap_or_default());
    Ok(bytes)
}

fn unpack<T: Data>(bytes: &Bytes, records: &mut Vec<T>) -> Result<()> {
    let (mut frames, mut bytes) = (FrameReader::default(), &bytes[..]);
    while let Some(frame) = frames.next(&mut bytes)? {
        records.append(&mut codec::decode_frame(&frame)?);
    }
    Ok(())
}
