//! The operations of a DataFrame.

use firesteel::Result;
use firesteel_sql::functions::{
    avg, collect_list, collect_set, concat, count, count_distinct, current_date, date_add, explode, max,
    row_number, sum, when, window,
};
use firesteel_sql::{DataFrame, JoinKind, Layout, Session, Window, col, expr, lit};
use firesteel_tests::{assert_fails, tests};

use crate::{Test, in_any_order, local, shown, types};

pub(crate) const TESTS: &[Test] = tests![
    columns_are_chosen_added_and_named,
    rows_are_filtered_sorted_and_grouped,
    every_kind_of_join,
    a_frame_joins_what_was_made_of_it,
    partitions_and_lots,
    any_text_is_only_ever_text,
    a_mistake_names_its_line_and_its_fix,
    long_chains_work_and_endless_ones_are_refused,
    a_table_lines_up_and_shows_control_characters,
];

fn people(session: &Session) -> DataFrame {
    let rows = "(1, 'Ada', 36), (2, 'Bo', NULL), (3, 'Cy', 19), (4, 'Ada', 36), (5, 'Ada', 50)";
    session.sql(&format!("SELECT * FROM VALUES {rows} AS t(personID, Name, age)")).unwrap().repartition(3)
}

fn columns_are_chosen_added_and_named() -> Result<()> {
    let first = people(&local()).filter(col("PERSONID").eq(1));
    assert_eq!(shown(&first), "personID,Name,age | 1,Ada,36");
    assert_eq!(
        shown(&first.select([col("name"), col("age") + 1, (-col("age") / 8).alias("Eighth")])),
        "name,(age + 1),Eighth | Ada,37,-4.5"
    );
    assert_eq!(shown(&first.select_expr(["age * 2 AS twice", "Name"])), "twice,Name | 72,Ada");
    assert_eq!(
        shown(&first.with_column("AGE", col("age") % 10).with_column("Kind", "x")),
        "personID,Name,AGE,Kind | 1,Ada,6,x"
    );
    assert_eq!(
        shown(&first.with_column_renamed("name", "Given Name").drop(["personid", "absent"])),
        "Given Name,age | Ada,36"
    );
    assert_eq!(shown(&first.with_names(["a", "B", "c.d"]).select(["B", "`c.d`"])), "B,c.d | Ada,36");
    assert_eq!(
        shown(&first.alias("P").select(["p.*"]).select([col("*"), lit(1.5).alias("x")])),
        "personID,Name,age,x | 1,Ada,36,1.5"
    );
    let computed = [
        when("age > 40", "old", "young"),
        concat([col("name"), lit("!")]),
        date_add(lit("2020-02-28"), 2),
        current_date().is_not_null(),
    ];
    assert_eq!(
        first.select(computed).collect::<(String, String, String, bool)>()?,
        [("young".into(), "Ada!".into(), "2020-03-01".into(), true)]
    );
    let lists = first.select([expr("array(age, 7)").alias("list")]);
    assert_eq!(
        (shown(&lists.select([explode("list")])), lists.select([col("list").get(1)]).collect::<i64>()?),
        ("col | 36 | 7".into(), vec![7])
    );
    assert_eq!(
        types(&first.select([col("age").cast("decimal(5,1)"), lit(None::<i32>).cast("date").alias("d")])),
        "age decimal(5,1), d date"
    );
    Ok(())
}

fn rows_are_filtered_sorted_and_grouped() -> Result<()> {
    let session = local();
    let people = people(&session);
    let ids = |rows: DataFrame| rows.select(["personID"]).collect::<u8>().unwrap();
    assert_eq!(ids(people.sort([col("age").desc(), col("personID")])), [5, 1, 4, 3, 2]);
    assert_eq!(ids(people.sort(["age", "personID"]).filter("name <> 'Cy'").limit(3)), [2, 1, 4]);
    assert_eq!(
        ids(people.filter(col("name").is_in(["Bo", "Cy"]).or(!col("age").between(0, 49))).sort(["personID"])),
        [2, 3, 5]
    );
    assert_eq!(people.filter(col("age").is_in(Vec::<i32>::new())).first::<(u8, String, u8)>()?, None);
    assert_eq!(
        (people.drop(["personID"]).distinct().count()?, people.drop_duplicates(["NAME"]).count()?),
        (4, 3)
    );
    assert_eq!(people.drop_duplicates(["name", "age"]).columns()?, ["personID", "Name", "age"]);

    assert_eq!(in_any_order(&people.group_by(["Name"]).count()), "Name,count | Ada,3 | Bo,1 | Cy,1");
    let summary = people.group_by([col("age").gt(20).alias("adult")]).agg([
        sum("age"),
        count_distinct("age"),
        avg("personID").alias("mean"),
    ]);
    assert_eq!(
        in_any_order(&summary.drop(["mean"])),
        "adult,sum(age),count(DISTINCT age) | ,,0 | false,19,1 | true,122,2"
    );
    assert_eq!(summary.filter(col("sum(age)").gt(100)).count()?, 1);
    let mut lists = people
        .filter("name = 'Ada'")
        .agg([collect_list("age"), collect_set("age")])
        .collect::<(Vec<u8>, Vec<u8>)>()?
        .remove(0);
    lists.0.sort_unstable();
    lists.1.sort_unstable();
    assert_eq!(lists, (vec![36, 36, 50], vec![36, 50]));

    let by_name = Window::new().partition_by(["name"]).order_by([col("personID").desc()]);
    let running = people.select([
        col("personID"),
        row_number().over(&by_name).alias("n"),
        sum("personID").over(&by_name.rows(-1..1)).alias("s"),
    ]);
    assert_eq!(in_any_order(&running), "personID,n,s | 1,3,5 | 2,1,2 | 3,1,3 | 4,2,9 | 5,1,5");
    let spans = session
        .range(0..1500)
        .group_by([window(col("id").cast("timestamp"), "10 minutes")])
        .agg([count("*").alias("n"), max("id").alias("m")]);
    assert_eq!(shown(&spans.sort(["window"]).select(["n", "m"])), "n,m | 600,599 | 600,1199 | 300,1499");

    let (low, high) = (session.range(0..3), session.range(2..4).with_names(["other"]));
    assert_eq!(
        [low.union(&high), low.intersect(&high), low.except(&high)].map(|rows| in_any_order(&rows)),
        ["id | 0 | 1 | 2 | 2 | 3", "id | 2", "id | 0 | 1"]
    );
    Ok(())
}

fn every_kind_of_join() -> Result<()> {
    let session = local();
    let left =
        session.sql("SELECT * FROM VALUES ('a', 1), ('b', 2), ('n', NULL) AS t(v, Key)")?.repartition(2);
    let right = session.sql("SELECT * FROM VALUES (2, 'x'), (3, 'y') AS t(key, v)")?.repartition(2);
    for (kind, expected) in [
        (JoinKind::Inner, "Key,v,v | 2,b,x"),
        (JoinKind::Left, "Key,v,v | ,n, | 1,a, | 2,b,x"),
        (JoinKind::Right, "Key,v,v | 2,b,x | 3,,y"),
        (JoinKind::Full, "Key,v,v | ,n, | 1,a, | 2,b,x | 3,,y"),
        (JoinKind::Semi, "Key,v | 2,b"),
        (JoinKind::Anti, "Key,v | ,n | 1,a"),
    ] {
        assert_eq!(in_any_order(&left.join_using(&right, ["KEY"], kind).cache()), expected, "{kind:?}");
    }
    let (left, right) =
        (left.select([col("key"), concat(["v", "v"]).alias("v")]), right.with_column("v", lit("z")));
    let joined = left.join(&right, left.col("key").eq(right.col("key")), JoinKind::Inner);
    assert_eq!(shown(&joined.select([right.col("v"), left.col("v")])), "v,v | z,bb");
    assert_fails(joined.select(["v"]).count(), &["`v` is ambiguous"]);
    assert_eq!(
        left.alias("l").join(&right.alias("r"), "l.key < r.key", JoinKind::Inner).drop(["r.v"]).count()?,
        3
    );
    assert_eq!(left.cross_join(&right).count()?, 6);
    Ok(())
}

fn a_frame_joins_what_was_made_of_it() -> Result<()> {
    let people = people(&local());
    let oldest = people.group_by(["name"]).agg([max("age").alias("age")]);
    assert_eq!(
        in_any_order(&people.join_using(&oldest, ["name", "age"], JoinKind::Inner)),
        "Name,age,personID | Ada,50,5 | Cy,19,3"
    );
    // In Spark this condition is always true.
    let ambiguous = people.join(&oldest, people.col("name").eq(oldest.col("name")), JoinKind::Inner);
    assert_fails(ambiguous.count(), &["both sides of a join", "alias"]);
    assert_eq!(people.alias("a").join(&people.alias("b"), "a.age < b.age", JoinKind::Inner).count()?, 5);
    Ok(())
}

fn partitions_and_lots() -> Result<()> {
    let session = local();
    let sizes = |rows: &DataFrame| {
        rows.to_rdd::<i64>().unwrap().map_partitions(|ids| [ids.count()]).collect().unwrap()
    };
    assert_eq!(sizes(&session.range(0..10).repartition(4)), [3, 3, 2, 2]);
    assert_eq!(sizes(&session.range(0..10).repartition(4).coalesce(2)), [6, 4]);

    let ids = session.range(0..20_000).distinct();
    let sample = ids.sample(0.1, 5).collect::<i64>()?;
    assert!((1800..2200).contains(&sample.len()) && sample == ids.sample(0.1, 5).collect::<i64>()?);
    assert_ne!(sample, ids.sample(0.1, 6).collect::<i64>()?);
    let [most, few] = ids.random_split([9.0, 1.0], 1);
    let most = most.collect::<i64>()?;
    // The parts stay apart even if the second is read under other settings.
    session.set("spark.sql.shuffle.partitions", 7)?;
    assert!(firesteel_tests::sorted([most, few.collect::<i64>()?].concat()).into_iter().eq(0..20_000));

    assert_fails(ids.sample(1.5, 0).count(), &["from 0 to 1"]);
    assert_fails(ids.repartition(0).count(), &["from 1 to"]);
    assert_fails(ids.random_split([0.0, -1.0], 0)[0].count(), &["weights"]);
    Ok(())
}

fn any_text_is_only_ever_text() -> Result<()> {
    let (session, mut random) = (local(), fastrand::Rng::with_seed(4));
    let pieces = [
        "'", "\"", "`", "\\", "\\u0041", "\\%", "--", "/*", "*/", ";", "?", "$1", "\n", "\0", ".", "*", " ",
        "É", "a", ")", "]", "[", ":1", "@",
    ];
    for _ in 0..80 {
        let text: String = (0..random.usize(1..6)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        let row = session.sql_with("SELECT ?", [lit(&text)])?.with_names([&text]);
        let named = row.filter(row.col(&text).eq(&text)).select([row.col(&text).alias(&text)]).distinct();
        assert_eq!((named.columns()?, named.collect::<String>()?), (vec![text.clone()], vec![text]));
    }
    let numbers = [f64::MIN_POSITIVE, -0.1, 1e300, f64::INFINITY, f64::NEG_INFINITY];
    for number in numbers {
        assert_eq!(session.range(0..1).select([lit(number)]).collect::<f64>()?, [number]);
    }
    assert_eq!(
        session
            .range(0..1)
            .select([lit(i64::MIN), col("id") - -1, lit(u64::MAX)])
            .collect::<(i64, i64, u64)>()?,
        [(i64::MIN, 1, u64::MAX)]
    );
    Ok(())
}

fn a_mistake_names_its_line_and_its_fix() -> Result<()> {
    let people = people(&local());
    let (wrong, line) = (people.filter(col("agee").gt(1)), line!());
    let place = format!("filter at {}:{line}", file!());
    assert_fails(
        wrong.sort(["age"]).union(&people).count(),
        &[&place, "no column `agee`", "personid, name, age"],
    );
    assert_fails(people.filter("age >").count(), &["syntax error"]);
    assert_fails(people.with_names(["a", "A", "b"]).count(), &["two columns are named `A`"]);
    assert_fails(people.group_by(["name"]).agg([col("age")]).count(), &["GROUP BY"]);
    assert_fails(people.union(&people.drop(["age"])).count(), &["columns"]);
    Ok(())
}

fn long_chains_work_and_endless_ones_are_refused() -> Result<()> {
    let session = local();
    let any = (0..100).map(|n| (col("id") * 2).eq(n * 3)).reduce(|all, one| all.or(one)).unwrap();
    assert_eq!(session.range(0..1000).filter(any).count()?, 50);
    let chained = (0..14).fold(session.range(0..10), |rows, n| {
        rows.with_column(&format!("c{n}"), sum("id").over(&Window::new().order_by([col("id") + n])))
    });
    assert_eq!(
        chained
            .agg([max("c13"), max(expr(&(0..14).map(|n| format!("c{n}")).collect::<Vec<_>>().join("+")))])
            .collect::<(i64, i64)>()?,
        [(45, 630)]
    );
    let nested = (0..20).fold("string(id)".to_owned(), |inner, _| format!("md5({inner})"));
    assert_eq!(session.sql(&format!("SELECT length({nested}) FROM range(1)"))?.collect::<u8>()?, [32]);
    assert_eq!(session.range(0..100).filter(col("id").is_in((0..6000).map(|n| 50 - n))).count()?, 51);

    assert_fails(
        session.sql(&format!("SELECT {}1{}", "(".repeat(100_000), ")".repeat(100_000))),
        &["nests more than 1000"],
    );
    assert_fails(session.sql(&format!("SELECT 1{}", "+1".repeat(100_000))), &["up to 5000 operators"]);
    assert_fails(
        session.sql(&format!("SELECT {}1{}", "sqrt(".repeat(60), ")".repeat(60))),
        &["nest too deeply"],
    );
    let deep = (0..60).fold("string(id)".to_owned(), |inner, _| format!("md5({inner})"));
    assert_fails(
        session.sql(&format!("SELECT {deep} FROM range(1)"))?.collect::<String>(),
        &["nests too deeply"],
    );
    assert_fails(session.sql(&" ".repeat(17 << 20)), &["16 MiB"]);
    Ok(())
}

fn a_table_lines_up_and_shows_control_characters() -> Result<()> {
    let rows = local().sql("SELECT * FROM VALUES ('東京', 1.5D), ('a\\n\\u001b[2J', CAST('-inf' AS DOUBLE)), ('', NULL) AS t(city, n)")?;
    let printed = |layout| {
        let mut text = Vec::new();
        assert_eq!(rows.print_to(&mut text, layout, Some(3)).unwrap(), 3);
        String::from_utf8(text).unwrap()
    };
    let table = "+------------+---------+\n|city        |        n|\n+------------+---------+\n|東京        |      1.5|\n\
                 |a\\n\\u{1b}[2J|-Infinity|\n|            |     NULL|\n+------------+---------+\n";
    assert_eq!(printed(Layout::Table), table);
    assert_eq!(printed(Layout::Csv), "city,n\n東京,1.5\n\"a\n\u{1b}[2J\",-Infinity\n\"\",\n");
    let json = "{\"city\":\"東京\",\"n\":1.5}\n{\"city\":\"a\\n\\u001b[2J\",\"n\":\"-Infinity\"}\n{\"city\":\"\",\"n\":null}\n";
    assert_eq!(printed(Layout::JsonLines), json);
    Ok(())
}
