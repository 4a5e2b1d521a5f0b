//! Master URLs.

use std::num::NonZero;

use firesteel_rpc::{AddressError, MasterUrl};

use crate::{Error, Result};

const MAX_LOCAL_THREADS: u32 = 4096;

/// Where an application runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Local { threads: u32, max_failures: u32 },
    Cluster(MasterUrl),
}

impl Target {
    pub(crate) fn parse(url: &str) -> Result<Self> {
        if url.starts_with("spark://") {
            return url
                .parse()
                .map(Self::Cluster)
                .map_err(|error: AddressError| Error::usage(error.to_string()));
        }
        Self::parse_local(url).ok_or_else(|| {
            Error::usage(format!(
                "`{url}` is not a master URL that Firesteel knows: write spark://HOST:PORT, local, local[*], \
                 local[THREADS] or local[THREADS,ATTEMPTS], with 1 to {MAX_LOCAL_THREADS} threads"
            ))
        })
    }

    fn parse_local(url: &str) -> Option<Self> {
        let arguments = match url.strip_prefix("local")? {
            "" => "1",
            rest => rest.strip_prefix('[')?.strip_suffix(']')?,
        };
        let (threads, max_failures) = arguments.split_once(',').unwrap_or((arguments, "1"));
        let threads = match threads.trim() {
            "*" => std::thread::available_parallelism().map_or(1, NonZero::get) as u32,
            count => count.parse().ok().filter(|count| (1..=MAX_LOCAL_THREADS).contains(count))?,
        };
        Some(Self::Local { threads, max_failures: max_failures.trim().parse::<NonZero<u32>>().ok()?.get() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spark_spellings_are_understood() {
        let local = |threads, max_failures| Target::Local { threads, max_failures };
        assert_eq!(Target::parse("local").unwrap(), local(1, 1));
        assert_eq!(Target::parse("local[3]").unwrap(), local(3, 1));
        assert_eq!(Target::parse("local[3, 4]").unwrap(), local(3, 4));
        assert!(matches!(
            Target::parse("local[*]").unwrap(),
            Target::Local { threads: 1.., max_failures: 1 }
        ));
        assert_eq!(
            Target::parse("spark://a:1").unwrap(),
            Target::Cluster(firesteel_rpc::Address::new("a", 1).into())
        );
    }

    #[test]
    fn anything_else_lists_the_forms() {
        for url in ["", "yarn", "local[0]", "local[2,0]", "local[", "local[x]", "localhost:7077", "spark://a"]
        {
            assert!(Target::parse(url).unwrap_err().to_string().contains("spark://HOST:PORT"), "{url}");
        }
    }
}
