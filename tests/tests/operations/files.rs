use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use firesteel::Result;
use firesteel::prelude::*;
use tempfile::TempDir;

use crate::{Everywhere, assert_fails, sorted, tests};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![
    files_directories_globs_and_lists_are_read,
    any_legal_name_is_read,
    any_number_of_splits_gives_the_same_lines,
    bad_input_is_named,
    output_has_a_part_for_each_partition,
    existing_output_is_refused,
    a_failed_save_leaves_nothing,
    json_refuses_numbers_that_it_cannot_hold,
];

fn tree(files: &[(&str, &str)]) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = dir.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    dir
}

fn names(dir: &Path) -> Vec<String> {
    sorted(
        fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect(),
    )
}

fn files_directories_globs_and_lists_are_read(sc: &Context) -> Result<()> {
    let dir = tree(&[
        ("in/a.txt", "\u{feff}a1\r\na2"),
        ("in/b.log", "b1\n"),
        ("in/empty.txt", ""),
        ("in/_SUCCESS", "marker"),
        ("in/.hidden.txt", "hidden"),
        ("more/c.txt", "c1\r"),
    ]);
    let read =
        |pattern: &str| sc.text_file(pattern.replace('@', dir.path().to_str().unwrap())).collect().unwrap();
    assert_eq!(read("@/in"), ["a1", "a2", "b1"]);
    assert_eq!(read("file://@/in/*.txt"), ["a1", "a2"]);
    assert_eq!(read("@/*"), ["a1", "a2", "b1", "c1"]);
    assert_eq!(read("@/more/c.txt,@/*/{b,x}.l?g"), ["c1", "b1"]);
    assert_eq!(read("@/in/empty.txt"), [""; 0]);
    assert_eq!(sc.text_file(tree(&[]).path()).count()?, 0);
    Ok(())
}

fn any_legal_name_is_read(sc: &Context) -> Result<()> {
    let dir = tree(&[]);
    for name in [&b"a,b [1] {x}*.txt"[..], b"caf\xe9", b"_underscore"] {
        let path = dir.path().join(OsStr::from_bytes(name));
        fs::write(&path, "line")?;
        assert_eq!(sc.text_file(path).collect()?, ["line"]);
    }
    Ok(())
}

fn any_number_of_splits_gives_the_same_lines(sc: &Context) -> Result<()> {
    let lines: Vec<String> = (0..3000).map(|n| "é".repeat(n % 90)).chain(["x".repeat(300_000)]).collect();
    let dir = tree(&[("1", &lines.join("\r\n")), ("2", &lines.join("\n"))]);
    for count in [1, 3, 41] {
        let text = sc.text_file(dir.path()).with_partitions(count);
        assert_eq!(text.num_partitions()?, count);
        assert!(text.collect()? == [&lines[..], &lines[..]].concat());
    }
    Ok(())
}

fn bad_input_is_named(sc: &Context) -> Result<()> {
    let dir = tree(&[("in/nested/a", "a")]);
    assert_fails(sc.text_file(dir.path().join("*.csv")).count(), &["no file matches", "*.csv", file!()]);
    assert_fails(sc.text_file(dir.path().join("in")).count(), &["nested", "directory"]);
    assert_fails(sc.text_file("/dev/null").count(), &["not a regular file"]);

    let lines = sc.text_file(dir.path().join("in/nested"));
    lines.num_partitions()?;
    fs::write(dir.path().join("in/nested/a"), "")?;
    assert_fails(lines.count(), &["nested/a", "when the driver listed it"]);
    fs::remove_file(dir.path().join("in/nested/a"))?;
    assert_fails(lines.count(), &["nested/a", "shared file system"]);
    Ok(())
}

fn output_has_a_part_for_each_partition(sc: &Context) -> Result<()> {
    let dir = tree(&[]);
    let out = dir.path().join("new/out/");
    sc.parallelize(1..=2).with_partitions(3).save_as_text_file(&out)?;
    assert_eq!(names(&out), ["_SUCCESS", "part-00000", "part-00001", "part-00002"]);
    assert_eq!(names(&dir.path().join("new")), ["out"]);
    assert_eq!(sc.text_file(out).collect()?, ["1", "2"]);
    Ok(())
}

fn existing_output_is_refused(sc: &Context) -> Result<()> {
    let dir = tree(&[("out/precious", "data")]);
    assert_fails(sc.parallelize([1]).save_as_text_file(dir.path().join("out")), &["out already exists"]);
    assert_eq!(names(&dir.path().join("out")), ["precious"]);
    Ok(())
}

fn a_failed_save_leaves_nothing(sc: &Context) -> Result<()> {
    let dir = tree(&[]);
    let quotients = sc.parallelize([1, 2, 0]).with_partitions(3).map(|n| 6 / n);
    assert_fails(quotients.save_as_text_file(dir.path().join("out")), &["divide by zero"]);
    assert_eq!(names(dir.path()), [""; 0]);
    Ok(())
}

fn json_refuses_numbers_that_it_cannot_hold(sc: &Context) -> Result<()> {
    let dir = tree(&[]);
    for (number, name) in [(f32::NAN, "no NaN"), (f32::NEG_INFINITY, "no -inf")] {
        assert_fails(
            sc.parallelize([(1, vec![Some(number)])]).save_as_json_lines_file(dir.path().join("out")),
            &[name],
        );
    }
    assert_eq!(names(dir.path()), [""; 0]);
    Ok(())
}
