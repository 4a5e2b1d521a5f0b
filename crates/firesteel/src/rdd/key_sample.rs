//! A look at a dataset's keys, before an operation that must know how they are spread.

use crate::exec::{At, Stream};
use crate::hash::partition_hash;
use crate::io::GLIMPSE_SHARE;
use crate::plan::{Op, Site};
use crate::ship::Code;
use crate::{Data, Rdd, Result};

const MAX_SAMPLES: usize = 1_000_000;

impl<K: Data, V: Data> Rdd<(K, V)> {
    /// About `wanted` keys or more, each as `keep` makes it, and with the number of records that it stands for.
    ///
    /// Of large text files, it reads a part, unless that turns out to hold too few records.
    pub(super) fn sample_keys<X: Data>(
        &self,
        site: Site,
        wanted: usize,
        keep: fn(&K) -> X,
    ) -> Result<Vec<(X, f64)>> {
        let wanted = wanted.min(MAX_SAMPLES);
        // Three times the even share, so that a partition larger than the others is still well represented.
        let each = (3 * wanted).div_ceil(self.num_partitions()?.max(1));
        let sample = |records: Self, scale: u64| {
            let mut sample = Vec::new();
            records.run(site, &(each, Code(keep)), reservoir, |(keys, count): (Vec<X>, u64)| {
                let weight = (scale * count) as f64 / keys.len() as f64;
                sample.extend(keys.into_iter().map(|key| (key, weight)));
            })?;
            Result::<_>::Ok(sample)
        };
        if self.node.lineage()?.iter().all(|it| it.resolved.allows_glimpse && it.keepers.is_empty()) {
            let glimpse = self.derive(site, |planning| {
                Ok(planning.one_to_one(Op::new(&(), |(), at| at.glimpse_parent::<(K, V)>())?))
            });
            let found = sample(glimpse, GLIMPSE_SHARE)?;
            if found.len() >= wanted {
                return Ok(found);
            }
        }
        sample(self.probed(site), 1)
    }
}

type Keep<K, X> = Code<fn(&K) -> X>;

/// Up to `size` keys, chosen evenly, and how many there were. The seed is fixed, so a job plans alike on every run.
fn reservoir<K: Data, V: Data, X>(
    (size, Code(keep)): (usize, Keep<K, X>),
    records: Stream<(K, V)>,
    at: &At,
) -> Result<(Vec<X>, u64)> {
    let mut random = fastrand::Rng::with_seed(partition_hash(&at.partition));
    let (mut keys, mut count) = (Vec::new(), 0);
    records.for_each_ref(|(key, _)| {
        count += 1;
        if keys.len() < size {
            keys.push(keep(key));
        } else if let Some(replaced) = keys.get_mut(random.u64(..count) as usize) {
            *replaced = keep(key);
        }
        Ok(())
    })?;
    Ok((keys, count))
}
