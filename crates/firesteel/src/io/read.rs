//! From an [`Input`] to a dataset: what every format shares.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

use firesteel_conf::keys;
use firesteel_storage::traffic;

use super::format::Format;
use super::input::Options;
use super::listing::{self, InputFile, Oddities};
use super::part::Part;
use super::splits::{Split, default_count, divide, preferred_hosts};
use super::{Compression, Input, store};
use crate::exec::{At, Cursor, Env, Stream};
use crate::plan::{Op, Planning, Resolved, Site};
use crate::ship::Code;
use crate::{Context, Data, Rdd, Result, codec};

/// Reads one split, given what the driver has noted about it.
pub(super) type Reader<N, T> = fn(&Options, Part, N) -> Result<Stream<T>>;

pub(super) fn is_named_compressed(file: &InputFile) -> bool {
    Compression::of_name(file.location.file_name()).is_some()
}

/// The dataset of a format whose splits need nothing from each other.
pub(super) fn dataset<T: Data>(
    context: &Context,
    site: Site,
    (input, format): (Input, Format),
    whole: fn(&InputFile) -> bool,
    reader: Reader<(), T>,
) -> Rdd<T> {
    Rdd::source(context, site, move |planning, count| {
        let options = input.options(format, planning.context().conf())?;
        let partitions = partitions(planning, &input, count, whole)?;
        let allows_glimpse = matches!(format, Format::Text) && is_worth_a_glimpse(&partitions, planning);
        Ok(Resolved { allows_glimpse, ..resolve(planning, &partitions, |_| (), &options, reader)? })
    })
}

/// Not where a jump costs a request, or a file must be read from its start.
fn is_worth_a_glimpse(partitions: &[Vec<Split>], planning: &Planning<'_>) -> bool {
    let splits = || partitions.iter().flatten();
    let bytes: u64 = splits().map(|split| split.range.end - split.range.start).sum();
    bytes >= planning.context().conf().get(&keys::MAX_PARTITION_BYTES) / 4
        && splits().all(|split| {
            split.location.is_local() && Compression::of_name(split.location.file_name()).is_none()
        })
}

/// The splits of each partition. Those of one file come in order.
pub(super) fn partitions(
    planning: &Planning<'_>,
    input: &Input,
    count: Option<usize>,
    whole: fn(&InputFile) -> bool,
) -> Result<Vec<Vec<Split>>> {
    let context = planning.context();
    let files = listing::list(input, Oddities::Refuse, context.conf())?;
    let max_bytes = context.conf().get(&keys::MAX_PARTITION_BYTES);
    let count = count.unwrap_or_else(|| default_count(&files, max_bytes, context.default_parallelism()));
    Ok(divide(&files, Planning::count(count)? as usize, whole))
}

/// `note` sees every split, in order.
pub(super) fn resolve<N: Data, T: Data>(
    planning: &Planning<'_>,
    partitions: &[Vec<Split>],
    mut note: impl FnMut(&Split) -> N,
    options: &Options,
    reader: Reader<N, T>,
) -> Result<Resolved> {
    let encoded = partitions.iter().map(|splits| {
        let noted: Vec<_> = splits.iter().map(|split| (split, note(split))).collect();
        Ok(codec::encode_frames(&noted)?.into())
    });
    let open = Op::new(&(options.clone(), Code(reader)), read_splits)?;
    let mut resolved = planning.source(encoded.collect::<Result<_>>()?, open)?;
    resolved.input_bytes = partitions.iter().flatten().map(|split| split.range.end - split.range.start).sum();
    if partitions.iter().any(|splits| !preferred_hosts(splits).is_empty()) {
        resolved.preferred_hosts = partitions.iter().map(|splits| preferred_hosts(splits)).collect();
    }
    Ok(resolved)
}

fn read_splits<N: Data, T: Data>(
    (options, Code(reader)): (Options, Code<Reader<N, T>>),
    at: &At,
) -> Result<Stream<T>> {
    let (env, mut splits, mut unread) = (at.env.clone(), at.source::<(Split, N)>()?, Cursor::default());
    if at.glimpse {
        let stretch = env.task.services.conf.get(&keys::MAX_PARTITION_BYTES) / 32;
        let windows = move |(split, note): (Split, N)| split.windows(stretch).zip(std::iter::repeat(note));
        splits = Stream::of_iter(splits.collect()?.into_iter().flat_map(windows));
    }
    let mut current: Option<(Stream<T>, String)> = None;
    Ok(Stream::new(move || {
        loop {
            // An error of the reader's names the file itself; one of a later operator's gets it from the task.
            env.set_input(None);
            if let Some((records, name)) = &mut current
                && let Some(batch) = records.next().map_err(|error| error.context(&name))?
            {
                env.set_input(Some(name.clone()));
                return Ok(Some(batch));
            }
            unread.refill(&mut splits)?;
            let Some((split, note)) = unread.next() else { return Ok(None) };
            let name = split.location.to_string();
            let records = reader(&options, part(split, env.clone()), note).map_err(|error| {
                if error.to_string().contains(&name) { error } else { error.context(&name) }
            })?;
            current = Some((records.counted(|traffic| &mut traffic.input), name));
        }
    }))
}

fn part(Split { location, range, file_len, .. }: Split, env: Rc<Env>) -> Part {
    let (name, uncounted) = (location.to_string(), Rc::new(Cell::new(range.end - range.start)));
    Part {
        open: Rc::new(move |offset| {
            Ok(Box::new(Counted {
                file: store::open(&location, file_len, offset, &env)?,
                uncounted: uncounted.clone(),
            }))
        }),
        name,
        range,
        file_len,
    }
}

/// Counts no more than the split has, since a reader also looks at the file's start and past the split's end.
struct Counted {
    file: Box<dyn Read>,
    uncounted: Rc<Cell<u64>>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        let own = self.uncounted.get().min(count as u64);
        self.uncounted.update(|bytes| bytes - own);
        traffic::count(|traffic| traffic.input.bytes += own);
        Ok(count)
    }
}
