//! Rust values as rows, closures as functions, and a stream's batches as tables.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::Mutex;
use std::time::Duration;

use firesteel::{Result, Text};
use firesteel_sql::{Session, col};
use firesteel_streaming::StreamingContext;
use firesteel_tests::{Cluster, assert_fails, sorted, tests};
use serde::{Deserialize, Serialize};

use crate::{Test, builder, in_any_order, local, shown, types};

pub(crate) const TESTS: &[Test] = tests![
    records_come_back_as_they_were,
    a_row_that_does_not_fit_is_explained,
    closures_map_rows,
    functions_and_conversions_run_on_executors,
    a_function_passes_over_null_unless_it_asks_for_it,
    each_batch_of_a_stream_is_a_table,
];

#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
enum Role {
    Guest,
    Member,
}

#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
struct Address {
    city: String,
    position: (f32, f32),
}

#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
struct Account {
    id: u64,
    user_name: Text,
    role: Role,
    age: Option<u8>,
    tags: Vec<String>,
    home: Option<Address>,
    earlier: Vec<Address>,
    counts: BTreeMap<String, i32>,
}

#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
struct Person {
    name: String,
    age: i64,
}

fn account(n: u64) -> Account {
    let address =
        |n: u64| Address { city: format!("a city with the number {n}"), position: (n as f32, -1.5) };
    Account {
        id: u64::MAX - n,
        user_name: format!("user {n}").into(),
        role: if n.is_multiple_of(2) { Role::Guest } else { Role::Member },
        age: (!n.is_multiple_of(3)).then_some(n as u8),
        tags: (0..n % 3).map(|tag| tag.to_string()).collect(),
        home: (n % 5 > 1).then(|| address(n)),
        earlier: (0..n % 2).map(address).collect(),
        counts: (0..n % 4).map(|key| (key.to_string(), key as i32)).collect(),
    }
}

fn records_come_back_as_they_were() -> Result<()> {
    let (session, dir) = (local(), tempfile::tempdir()?);
    let accounts = session.create_data_frame(&session.context().range(0..3000).map(account));
    let home = "struct<city:string,position:struct<0:float,1:float>>";
    let expected = format!(
        "id bigint unsigned, user_name string, role string, age tinyint unsigned, tags array<string>, home {home}, \
         earlier array<{home}>, counts map<string,int>"
    );
    assert_eq!(types(&accounts), expected);
    accounts.save_as_parquet(dir.path().join("accounts"))?;
    let all = sorted((0..3000).map(account).collect());
    for rows in [
        accounts.clone(),
        accounts.repartition(5).cache(),
        accounts.sort(["user_name"]),
        session.read(dir.path().join("accounts"))?,
    ] {
        assert!(sorted(rows.to_rdd::<Account>()?.collect()?) == all);
    }
    assert_eq!(accounts.filter("role = 'Member' AND home.city LIKE '% 3'").first()?, Some(account(3)));
    assert_eq!(
        shown(&session.create_data_frame(&session.context().parallelize([(1, "a".to_owned(), true)]))),
        "_1,_2,_3 | 1,a,true"
    );
    assert_eq!(session.create_data_frame(&session.context().empty::<Person>()).count()?, 0);
    Ok(())
}

fn a_row_that_does_not_fit_is_explained() -> Result<()> {
    let session = local();
    let person = |items: &str| session.sql(&format!("SELECT {items}"))?.collect::<Person>();
    assert_eq!(person("7 AS AGE, 0 AS other, 'Bo' AS Name")?, [Person { name: "Bo".into(), age: 7 }]);
    assert_fails(person("'Bo' AS name"), &["Person", "no column for `age`", "The columns are name"]);
    assert_fails(person("'Bo' AS name, CAST(NULL AS INT) AS age"), &["`age` is NULL", "Option"]);
    assert_fails(person("'Bo' AS name, 7.5D AS age"), &["`age` is double, which is no bigint", "cast"]);
    assert_fails(session.sql("SELECT 300 AS n")?.collect::<u8>(), &["`n`", "300"]);
    assert_fails(session.sql("SELECT 1, 2")?.collect::<i64>(), &["a row has 2 columns"]);
    assert_fails(session.sql("SELECT 1, 2")?.to_rdd::<(i64, i64, i64)>(), &["3 members"]);
    assert_fails(
        session.create_data_frame(&session.context().parallelize([Ok::<u8, u8>(1)])).count(),
        &["enum with data"],
    );
    assert_eq!(
        session.sql("SELECT 1.25, 1.25, DATE '2020-01-02'")?.collect::<(f64, String, String)>()?,
        [(1.25, "1.25".into(), "2020-01-02".into())]
    );
    Ok(())
}

fn closures_map_rows() -> Result<()> {
    let session = local();
    let people = session.sql("SELECT * FROM VALUES ('Ada', 36), ('Bo', 7) AS t(name, age)")?;
    assert_eq!(
        shown(&people.map(|person: Person| Person { age: person.age + 100, ..person })),
        "name,age | Ada,136 | Bo,107"
    );
    assert_eq!(
        shown(&people.flat_map(|person: Person| (person.age > 18).then_some(person.name))),
        "value | Ada"
    );
    assert_eq!(
        shown(&people.map_partitions(|people| [people.map(|(_, age): (String, i64)| age).sum::<i64>()])),
        "value | 43"
    );

    let scores = session.sql("SELECT 'Bo' AS n, 88 AS score")?;
    let pairs = people.join_with(&scores, col("name").eq(col("n"))).collect::<(Person, (String, u8))>()?;
    assert_eq!(pairs, [(Person { name: "Bo".into(), age: 7 }, ("Bo".into(), 88))]);
    assert_fails(
        people.for_each_partition(|mut people: firesteel::Records<Person>| {
            assert!(people.all(|person| person.age > 10))
        }),
        &["panicked"],
    );
    Ok(())
}

fn functions_and_conversions_run_on_executors() -> Result<()> {
    let cluster = Cluster::builder().start();
    // No result of any size could pass through the driver.
    let sc = builder().master(cluster.url()).set("spark.driver.maxResultSize", "200k").build()?;
    let session = Session::new(&sc);
    let names = sc.broadcast(BTreeMap::from([(0, "even".to_owned()), (1, "odd".to_owned())]))?;
    session.register_function_with(
        "parity",
        names,
        |names: &firesteel::Broadcast<BTreeMap<i64, String>>, n: i64| names[&(n % 2)].clone(),
    )?;
    session.register_function("pid", |_: i64| std::process::id())?;
    session
        .create_data_frame(&sc.range(0..100_000i64).map(|age| Person { name: format!("p{age}"), age }))
        .create_temp_view("people")?;

    let joined = session.sql(
        "SELECT a.name, b.age FROM people a JOIN people b ON parity(a.age) = parity(b.age) AND a.age = b.age",
    )?;
    session.set("spark.sql.autoBroadcastJoinThreshold", "100k")?;
    assert_eq!(joined.to_rdd::<Person>()?.map(|person| person.age).sum()?, 99_999 * 50_000);
    assert_eq!(
        in_any_order(&session.sql("SELECT parity(age) AS p, count(*) AS n FROM people GROUP BY 1")?),
        "p,n | even,50000 | odd,50000"
    );
    let pids = session.sql("SELECT DISTINCT pid(age) FROM people UNION SELECT pid(1)")?.collect::<u32>()?;
    assert!(pids.iter().all(|pid| cluster.executor_pids().contains(pid)));
    assert_fails(session.table("people")?.collect::<Person>(), &["spark.driver.maxResultSize"]);
    Ok(())
}

fn a_function_passes_over_null_unless_it_asks_for_it() -> Result<()> {
    let session = local();
    session.register_function("Label", |n: i32, unit: Option<String>| {
        format!("{n}{}", unit.unwrap_or_default())
    })?;
    session.register_function("year", |text: String| (text.len(), vec![text]))?;
    session.register_function("broken", |n: i64| 1 / n)?;
    let rows =
        session.sql("SELECT label(n, u) AS l FROM VALUES (1, 'm'), (NULL, 'm'), (3, NULL) AS t(n, u)")?;
    assert_eq!(rows.collect::<Option<String>>()?, [Some("1m".into()), None, Some("3".into())]);
    assert_eq!(shown(&session.sql("SELECT year('ab') AS y")?), "y | \"{2, [ab]}\"");
    assert_fails(session.sql("SELECT label('one', 'm')"), &["`label`", "argument 1", "string"]);
    assert_fails(session.sql("SELECT label(1)"), &["label"]);
    assert_fails(session.sql("SELECT broken(0)")?.collect::<i64>(), &["panicked", "divide by zero"]);
    assert_fails(session.new_session().sql("SELECT broken(1)"), &["broken"]);
    Ok(())
}

fn each_batch_of_a_stream_is_a_table() -> Result<()> {
    let session = local();
    let (sc, seen) = (session.context().clone(), Arc::new(Mutex::new(Vec::new())));
    let ssc = StreamingContext::new(&sc, Duration::from_millis(20));
    let ((queue, words), sink) = (ssc.queue_stream::<String>(), seen.clone());
    words.for_each_rdd(move |words, _| {
        session.create_data_frame(words).create_or_replace_temp_view("words")?;
        let counts = session.sql("SELECT value, count(*) FROM words GROUP BY value ORDER BY value")?;
        sink.lock().unwrap().extend(counts.collect::<(String, u64)>()?);
        Ok(())
    });
    for batch in [&["a", "b", "a"][..], &[], &["c"]] {
        queue.push(batch.iter().map(|word| word.to_string()));
        ssc.run_batch()?;
    }
    assert_eq!(*seen.lock().unwrap(), [("a".into(), 2), ("b".into(), 1), ("c".into(), 1)]);
    Ok(())
}
