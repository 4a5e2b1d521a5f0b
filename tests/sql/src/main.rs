//! Times TPC-H for the benchmark: as a Firesteel job, or on DataFusion alone in this process.
//!
//! `tpch-job firesteel|datafusion DATA OUT ROUNDS` prints each query's seconds, and writes its answer to `OUT/NN.csv`.

use std::fs::File;
use std::path::Path;
use std::time::Instant;

use datafusion::prelude::{ParquetReadOptions, SessionConfig, SessionContext};
use firesteel::Context;
use firesteel_sql::{Layout, Session};
use firesteel_tests::tpch;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
type Engine = Box<dyn Fn(&str, &mut File) -> Result<()>>;

fn on_firesteel(data: &Path) -> Result<Engine> {
    let session = Session::new(&Context::builder().build()?);
    for table in tpch::TABLES {
        session.read_parquet(data.join(format!("{table}.parquet")))?.create_temp_view(table)?;
    }
    Ok(Box::new(move |query, out| Ok(session.sql(query)?.print_to(out, Layout::Csv, None).map(drop)?)))
}

fn on_datafusion(data: &Path) -> Result<Engine> {
    let runtime = tokio::runtime::Runtime::new()?;
    // Or the sixth query, whose bounds are 0.06 ± 0.01, would miss rows.
    let session = SessionContext::new_with_config(
        SessionConfig::new().set_bool("datafusion.sql_parser.parse_float_as_decimal", true),
    );
    for table in tpch::TABLES {
        let file = data.join(format!("{table}.parquet"));
        runtime.block_on(session.register_parquet(
            table,
            file.to_string_lossy(),
            ParquetReadOptions::default(),
        ))?;
    }
    Ok(Box::new(move |query, out| {
        let batches = runtime.block_on(async { session.sql(query).await?.collect().await })?;
        let mut writer = datafusion::arrow::csv::Writer::new(out);
        Ok(batches.iter().try_for_each(|batch| writer.write(batch))?)
    }))
}

fn main() -> Result<()> {
    firesteel::init();
    let [_, engine, data, out, rounds] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: tpch-job firesteel|datafusion DATA OUT ROUNDS".into());
    };
    let engine =
        if engine == "datafusion" { on_datafusion(data.as_ref())? } else { on_firesteel(data.as_ref())? };
    for _ in 0..rounds.parse()? {
        for (name, query) in tpch::queries(data.as_ref()) {
            let (mut answer, started) =
                (File::create(Path::new(out).join(format!("{name}.csv")))?, Instant::now());
            engine(&query, &mut answer)?;
            println!("{name} {}", started.elapsed().as_secs_f64());
        }
    }
    Ok(())
}
