//! TPC-H, from tpchgen: its tables, and its queries with the specification's values for validation.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::workspace_root;

pub const TABLES: [&str; 8] =
    ["customer", "lineitem", "nation", "orders", "part", "partsupp", "region", "supplier"];

/// Each query's parameters, and the rows that it is limited to.
const QUERIES: [(&str, Option<u32>); 22] = [
    ("90", None),
    ("15,BRASS,EUROPE", Some(100)),
    ("BUILDING,1995-03-15", Some(10)),
    ("1993-07-01", None),
    ("ASIA,1994-01-01", None),
    ("1994-01-01,0.06,24", None),
    ("FRANCE,GERMANY", None),
    ("BRAZIL,AMERICA,ECONOMY ANODIZED STEEL", None),
    ("green", None),
    ("1993-10-01", Some(20)),
    ("GERMANY,FRACTION", None),
    ("MAIL,SHIP,1994-01-01", None),
    ("special,requests", None),
    ("1995-09-01", None),
    ("1996-01-01", None),
    ("Brand#45,MEDIUM POLISHED,49,14,23,45,19,3,36,9", None),
    ("Brand#23,MED BOX", None),
    ("300", Some(100)),
    ("Brand#12,Brand#23,Brand#34,1,10,20", None),
    ("forest,1994-01-01,CANADA", None),
    ("SAUDI ARABIA", Some(100)),
    ("13,31,23,29,30,18,17", None),
];

/// The directory of a program that `tests/peers/install-python.sh` knows.
pub fn installed(package: &str) -> PathBuf {
    let script = workspace_root().join("tests/peers/install-python.sh");
    let output = Command::new(script).arg(package).stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success(), "cannot install {package}");
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}

/// A directory with `TABLE.parquet` and `queries/NN.sql`. It is made once.
pub fn prepare(scale: f64) -> PathBuf {
    let dir = workspace_root().join(format!("target/tpch-{scale}"));
    if !dir.exists() {
        let draft = tempfile::tempdir_in(
            fs::create_dir_all(dir.parent().unwrap()).map(|()| dir.parent().unwrap()).unwrap(),
        )
        .unwrap();
        let mut generate = Command::new(installed("tpchgen").join("tpchgen-cli"));
        generate.args(["parquet", "--scale-factor", &scale.to_string(), "--output-dir"]).arg(draft.path());
        if scale < 1.0 {
            // Or no file could be split.
            generate.args(["--row-group-bytes", "256KB"]);
        }
        assert!(generate.status().unwrap().success(), "cannot generate TPC-H");
        fs::create_dir(draft.path().join("queries")).unwrap();
        (1..=22).for_each(|number| {
            fs::write(draft.path().join(format!("queries/{number:02}.sql")), query(number, scale)).unwrap()
        });
        assert!(fs::rename(draft.path(), &dir).is_ok() || dir.exists());
    }
    dir
}

/// As one statement.
fn query(number: usize, scale: f64) -> String {
    let (parameters, limit) = QUERIES[number - 1];
    let parameters = parameters.replace("FRACTION", &format!("{:.10}", 0.0001 / scale.max(0.1)));
    let mut text = tpchgen::q_and_a::queries::query(number as i32)
        .unwrap()
        .replace(" day (3)", " day")
        .replace(":s", "");
    for (n, value) in parameters.split(',').enumerate().collect::<Vec<_>>().into_iter().rev() {
        text = text.replace(&format!(":{}", n + 1), value);
    }
    let query = match text.split(';').collect::<Vec<_>>()[..] {
        [view, query, _drop, _] => {
            format!("{}) {query}", view.replace("create view", "with").replacen(") as", ") as (", 1))
        }
        _ => text.trim_end().trim_end_matches(';').to_owned(),
    };
    limit.map_or(query.clone(), |rows| format!("{query}\nlimit {rows}"))
}

/// Each with its name, such as `07`.
pub fn queries(dir: &Path) -> Vec<(String, String)> {
    let read = |number| {
        (format!("{number:02}"), fs::read_to_string(dir.join(format!("queries/{number:02}.sql"))).unwrap())
    };
    (1..=22).map(read).collect()
}
