//! Kept datasets, shared values and files.

use std::fs;

use firesteel::{Context, Rdd, Result, StorageLevel, TaskContext};

use super::{Answers, layout, numbers, plain, unordered};

type Step<R> = fn(&Rdd<i64>) -> R;

pub(super) fn shared(sc: &Context, spark: &mut Answers) -> Result<()> {
    // Other tests share the context, so the directory has to outlive this one.
    sc.set_checkpoint_dir(env!("CARGO_TARGET_TMPDIR"));
    records_computed(sc, spark);
    spark.check("persist/new_level", plain(sc).cache().persist(StorageLevel::DISK_ONLY).count());
    for level in [
        StorageLevel::MEMORY_ONLY,
        StorageLevel::MEMORY_ONLY_2,
        StorageLevel::MEMORY_ONLY_SER,
        StorageLevel::MEMORY_ONLY_SER_2,
        StorageLevel::MEMORY_AND_DISK,
        StorageLevel::MEMORY_AND_DISK_2,
        StorageLevel::MEMORY_AND_DISK_SER,
        StorageLevel::MEMORY_AND_DISK_SER_2,
        StorageLevel::DISK_ONLY,
        StorageLevel::DISK_ONLY_2,
    ] {
        let rdd = plain(sc).persist(level);
        spark.check(format!("persist/{level:?}"), Ok((rdd.count()?, layout(&rdd)?)));
    }
    for (input, rdd) in numbers(sc) {
        spark.on(input);
        let ways: [(_, Step<Rdd<i64>>); 3] = [
            ("cache", Rdd::cache),
            ("checkpoint", Rdd::checkpoint),
            ("local_checkpoint", Rdd::local_checkpoint),
        ];
        for (name, keep) in ways {
            let copy = keep(&rdd.map(|n| -n));
            spark.check(
                name,
                Ok((copy.is_checkpointed(), copy.count()?, copy.is_checkpointed(), layout(&copy)?)),
            );
        }
        let table = sc.broadcast([10i64, 20])?;
        spark.check("broadcast", layout(&rdd.map_with(table, |table, n| table[(n & 1) as usize])));
        let sum = sc.accumulator(100i64);
        spark.check("for_each", rdd.for_each_with(sum.clone(), |sum, n| sum.add(*n)).map(|()| sum.value()));
        let sizes = sc.accumulator(Vec::<usize>::new());
        let visited = rdd.for_each_partition_with(sizes.clone(), |sizes, part| sizes.add(part.count()));
        spark.check("for_each_partition", visited.map(|()| unordered(sizes.value())));
    }
    Ok(())
}

/// What an accumulator in a `map` has counted after each use of the dataset.
fn records_computed(sc: &Context, spark: &mut Answers) {
    fn twice(rdd: &Rdd<i64>) -> Result<()> {
        rdd.count().and_then(|_| rdd.count()).map(drop)
    }
    let uses: [(_, Step<Result<()>>); 9] = [
        ("lazy", |_| Ok(())),
        ("twice", twice),
        ("first", |rdd| rdd.first().map(drop)),
        ("shuffle_reused", |rdd| twice(&rdd.repartition(2))),
        ("persist", |rdd| twice(&rdd.persist(StorageLevel::MEMORY_AND_DISK))),
        ("unpersist", |rdd| {
            rdd.persist(StorageLevel::DISK_ONLY).count()?;
            rdd.unpersist();
            rdd.count().map(drop)
        }),
        ("checkpoint", |rdd| twice(&rdd.checkpoint())),
        ("local_checkpoint", |rdd| twice(&rdd.local_checkpoint())),
        ("retry", |rdd| {
            rdd.try_for_each(|_| {
                if TaskContext::current().unwrap().attempt() > 0 { Ok(()) } else { Err("first try") }
            })
        }),
    ];
    for (name, use_it) in uses {
        let calls = sc.accumulator(0i64);
        let counted = plain(sc).map_with(calls.clone(), |calls, n| {
            calls.add(1);
            n
        });
        spark.check(name, use_it(&counted).map(|()| calls.value()));
    }
}

pub(super) fn files(sc: &Context, spark: &mut Answers) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let dir = scratch.path().display();
    let text = |path: &str, count| sc.text_file(format!("{dir}/{path}")).with_partitions(count);
    let contents: [(_, &[u8]); 6] = [
        ("empty", b""),
        ("blank", b"\n\n"),
        ("unended", b"a\nb"),
        ("line_ends", b"a\r\nb\rc\n\r\nd\r"),
        ("byte_order_mark", b"\xef\xbb\xbfa\nb\n"),
        ("invalid", b"a\xffb\n"),
    ];
    for (name, bytes) in contents {
        fs::write(format!("{dir}/{name}"), bytes)?;
        for count in [1, 4] {
            spark.check(format!("text_file/{name}/{count}"), text(name, count).collect());
        }
    }
    fs::create_dir(format!("{dir}/logs"))?;
    for name in ["a.log", "b.log", "c.txt", "_skipped", ".hidden"] {
        fs::write(format!("{dir}/logs/{name}"), format!("{name}\n"))?;
    }
    for path in ["logs", "logs/*.log", "logs/{a,c}.*", "logs/*.gz", "missing"] {
        spark.check(format!("text_file/{path}"), text(path, 2).collect().map(unordered));
    }
    spark.check("text_file/list", text(&format!("logs/a.log,{dir}/logs/c.txt"), 2).collect());
    spark.check("text_file/partitions", text("logs", 2).num_partitions());
    spark.check("save_as_text_file/existing", plain(sc).save_as_text_file(format!("{dir}/logs")));
    for (input, rdd) in numbers(sc) {
        let (saved, mut files) = (format!("{dir}/saved-{input}"), Vec::new());
        rdd.save_as_text_file(&saved)?;
        for file in fs::read_dir(saved)? {
            let file = file?;
            files.push((file.file_name(), fs::read_to_string(file.path())?.replace('\n', ";")));
        }
        spark.check(format!("save_as_text_file/{input}"), Ok(unordered(files)));
    }
    Ok(())
}
