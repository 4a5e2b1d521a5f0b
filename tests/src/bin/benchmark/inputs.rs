//! Writes the benchmark's inputs: the same bytes on every machine, about 5 GB at scale 1.

use std::fs::{self, File};
use std::io::{BufWriter, Result, Write};
use std::path::{Path, PathBuf};

use firesteel::Text;
use firesteel_tests::workspace_root;

struct SplitMix(u64);

impl SplitMix {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }

    fn below(&mut self, n: u64) -> u64 {
        self.next() % n
    }

    fn unit(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// A rank below `n`, with probability falling as 1/rank.
    fn zipf(&mut self, n: u64) -> u64 {
        ((n as f64).powf(self.unit()) as u64).saturating_sub(1).min(n - 1)
    }

    fn word(&mut self, len: u64) -> String {
        (0..len).map(|_| char::from(b'a' + self.below(26) as u8)).collect()
    }

    fn date(&mut self) -> String {
        format!("{}-{}-{}", 2000 + self.below(16), 1 + self.below(12), 1 + self.below(28))
    }

    fn gender(&mut self) -> &'static str {
        ["F", "M"][self.below(2) as usize]
    }
}

pub(crate) struct Inputs {
    pub scale: f64,
}

impl Inputs {
    /// Writes it, unless it is there: it gets its name only once it is complete.
    pub(crate) fn file(&self, name: &str) -> Result<PathBuf> {
        let dir = workspace_root().join(format!("target/benchmark-inputs-{}", self.scale));
        let (path, unfinished) = (dir.join(name), dir.join("unfinished"));
        if !path.exists() {
            eprintln!("writing {}", path.display());
            fs::create_dir_all(dir)?;
            self.generate(name, &unfinished)?;
            fs::rename(unfinished, &path)?;
        }
        Ok(path)
    }

    fn generate(&self, name: &str, path: &Path) -> Result<()> {
        let mut r = SplitMix(name.bytes().map(u64::from).sum());
        let rows = |n: u64| ((n as f64 * self.scale) as u64).max(1);
        let (users, pages) = (rows(2_000_000), rows(1_000_000));
        match name {
            "words.txt" => {
                let lengths: Vec<_> = (0..rows(1_000_000)).map(|_| 3 + r.below(9)).collect();
                let words: Vec<Text> = lengths.into_iter().map(|len| r.word(len).into()).collect();
                write(path, rows(10_000_000), |_| {
                    [(); 12].map(|()| words[r.zipf(words.len() as u64) as usize].as_str()).join(" ")
                })
            }
            "records.txt" => {
                write(path, rows(10_000_000), |id| format!("{} {id:020} {}", r.word(10), r.word(67)))
            }
            "people.txt" => {
                write(path, rows(50_000_000), |id| format!("{id} {} {}", r.gender(), 100 + r.below(120)))
            }
            "users.txt" => write(path, users, |id| {
                let (gender, age, date) = (r.gender(), 10 + r.below(50), r.date());
                format!("{id} {gender} {age} {date} ROLE00{} REG00{}", 1 + r.below(5), 1 + r.below(5))
            }),
            "orders.txt" => write(path, rows(20_000_000), |id| {
                format!("{id} {} {} {} {}", r.date(), 1 + r.below(10), 10 + r.below(1990), 1 + r.below(users))
            }),
            "edges.txt" => write(path, pages * 10, |id| {
                let to = if id % 2 == 0 { r.zipf(pages) } else { r.below(pages) };
                format!("{} {to}", id * 7919 % pages)
            }),
            "points.txt" => {
                let centres = [(); 16].map(|()| [(); 10].map(|()| r.unit() * 100.0));
                write(path, rows(5_000_000), |_| {
                    centres[r.below(16) as usize]
                        .map(|centre| format!("{:.3}", centre + r.unit() * 30.0))
                        .join(" ")
                })
            }
            "samples.txt" => {
                let weights = [(); 50].map(|()| r.unit() - 0.5);
                write(path, rows(1_000_000), |_| {
                    // Each feature shares much with the one before it.
                    let mut feature = 0.0;
                    let features = weights.map(|_| {
                        feature = 0.8 * feature + r.unit() - 0.5;
                        feature
                    });
                    let odds = features.iter().zip(&weights).map(|(x, weight)| x * weight).sum::<f64>().exp();
                    let label = u8::from(r.unit() < odds / (1.0 + odds));
                    format!("{} {label}", features.map(|x| format!("{x:.3}")).join(" "))
                })
            }
            "ratings.txt" => {
                let (raters, items) = (rows(100_000), rows(20_000));
                let tastes: Vec<_> =
                    (0..raters + items).map(|_| [(); 5].map(|()| 2.0 * r.unit() - 1.0)).collect();
                write(path, rows(5_000_000), |id| {
                    let (user, item) =
                        (r.below(raters), if id % 2 == 0 { r.zipf(items) } else { r.below(items) });
                    let liking: f64 = tastes[user as usize]
                        .iter()
                        .zip(tastes[(raters + item) as usize])
                        .map(|(a, b)| a * b)
                        .sum();
                    format!("{user} {item} {}", (2.5 + liking + r.unit()).round().clamp(1.0, 5.0))
                })
            }
            _ => Err(std::io::Error::other(format!("there is no input called {name}"))),
        }
    }
}

fn write(path: &Path, rows: u64, mut row: impl FnMut(u64) -> String) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 20, File::create(path)?);
    (1..=rows).try_for_each(|id| writeln!(out, "{}", row(id)))?;
    out.flush()
}
