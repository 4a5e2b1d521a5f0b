//! Mistakes in a job's source, and what their author is told.

use firesteel_tests::{Cluster, Sandbox, binary, library};

/// Calls from each family of operations, each with one closure that captures.
const CAPTURING_CALLS: &[&str] = &[
    "numbers.map(|n| n + x)",
    "numbers.map(move |n| n + x)",
    "numbers.map(move |n| n + owned.len())",
    "numbers.map_with((), |_, n| n + x)",
    "numbers.filter(|n| *n > x)",
    "numbers.filter_with((), |_, n| *n > x)",
    "numbers.flat_map(|n| n..x)",
    "numbers.flat_map_with((), |_, n| n..x)",
    "numbers.map_partitions(|part| part.take(x))",
    "numbers.map_partitions_with((), |_, part| part.take(x))",
    "pairs.reduce_by_key(|a, b| a + b + x)",
    "pairs.reduce_by_key_with((), |_, a, b| a + b + x)",
    "numbers.map_ref(|n| n + x)",
    "numbers.map_init(|| 1, |_, n| n + x)",
    "numbers.try_map_init(|| u8::try_from(1), |_, n| u8::try_from(n + x))",
    "numbers.group_by_with((), |_, n| n % x)",
    "numbers.sort_by_with((), |_, n| n % x)",
    "numbers.tree_reduce_with((), |_, a, b| a + b + x)",
    "numbers.tree_aggregate_with((), 0, |_, a, _| a, |_, a, b| a + b + x)",
    "pairs.fold_by_key_with((), 0, |_, a, b| a + b + x)",
    "numbers.map_init(|| x, |_, n| n)",
    "numbers.filter_map(|n| n.checked_add(x))",
    "numbers.key_by(|n| n + x)",
    "numbers.try_map(|n| u8::try_from(n + x))",
    "numbers.map_partitions_with_index(|_, part| part.take(x))",
    "numbers.zip_partitions(&numbers, |part, _| part.take(x))",
    "numbers.group_by(|n| n % x)",
    "numbers.sort_by(|n| n % x)",
    "numbers.top_by_key(1, |n| n % x)",
    "numbers.reduce(|a, b| a + b + x)",
    "numbers.tree_aggregate(0, |a, _| a, |a, b| a + b + x)",
    "numbers.for_each(|n| assert!(*n > x))",
    "pairs.map_values(|n| n + x)",
    "pairs.fold_by_key(0, |a, b| a + b + x)",
    "pairs.combine_by_key(|n| n, |a, b| a + b + x, |a, _| a)",
];

#[test]
fn a_closure_that_captures_fails_to_build_with_the_fix_and_its_own_line() {
    let mut source = String::from(
        "fn main() { let sc = firesteel::Context::builder().build().unwrap(); \
         let (x, owned) = (1usize, String::new()); \
         let (numbers, pairs) = (sc.parallelize([1usize]), sc.parallelize([(1usize, 1usize)]));\n",
    );
    source.extend(CAPTURING_CALLS.iter().map(|call| format!("let _ = {call};\n")));
    let sandbox = Sandbox::new();
    sandbox.write("job.rs", source + "}\n");

    let firesteel = library("firesteel");
    let mut rustc = sandbox.command(std::path::Path::new(env!("CARGO")).with_file_name("rustc"));
    rustc
        .args(["--edition=2024", "--emit=obj", "job.rs", "--extern"])
        .arg(format!("firesteel={}", firesteel.display()));
    let errors = sandbox.run(rustc.arg("-L").arg(firesteel.with_file_name("deps"))).failed_saying(&[]).stderr;

    let advice = "evaluation panicked: this closure captures a variable, so it cannot run on an executor. Pass the \
                  value through the `_with` form of the operation instead: `rdd.map_with(value, |value, record| ...)`";
    assert_eq!(errors.matches(advice).count(), CAPTURING_CALLS.len(), "{errors}");
    for (line, call) in (2..).zip(CAPTURING_CALLS) {
        assert!(errors.contains(&format!("--> job.rs:{line}:")), "nothing points at {call}:\n{errors}");
    }
}

#[test]
fn a_forgotten_init_is_named_on_a_cluster_and_harmless_locally() {
    let cluster = Cluster::builder().workers(1).start();
    let job = binary("forgets-init");
    cluster.run(cluster.submit().arg(&job)).failed_saying(&["`firesteel::init()`", "first line of `main`"]);
    assert_eq!(cluster.run(&mut cluster.command(job)).succeeded().stdout, "3\n");
}
