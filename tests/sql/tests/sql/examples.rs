//! The example jobs, on small inputs whose answers can be worked out by eye.

use firesteel::Result;
use firesteel_tests::{Sandbox, binary, tests};

use crate::{Test, local};

pub(crate) const TESTS: &[Test] = tests![people, users_and_orders, commerce];

/// Each row of each table, without its rules and padding.
fn run(sandbox: &Sandbox, job: &str, arguments: &[&str]) -> String {
    let printed = sandbox.run(sandbox.command(binary(job)).args(arguments)).succeeded().stdout;
    let rows = printed.lines().filter(|line| line.starts_with('|'));
    rows.map(|row| row.trim_matches('|').replace(' ', "").replace('|', ",")).collect::<Vec<_>>().join(" ")
}

fn people() -> Result<()> {
    let sandbox = Sandbox::new();
    sandbox.write("people.txt", "1 M 181\n2 F 171\n3 M 180\n4 F 175\n5 M 160\n");
    let expected = "gender,taller M,1 gender,taller F,2 gender,people,mean,most F,2,173.0,175 M,3,173.67,181 \
                    id,gender,height 1,M,181 3,M,180 4,F,175 2,F,171 5,M,160";
    assert_eq!(run(&sandbox, "sql-people", &["people.txt"]), expected);
    Ok(())
}

fn users_and_orders() -> Result<()> {
    let sandbox = Sandbox::new();
    sandbox.write("users.txt", "1 F 30 2010-1-1 ROLE1 REG1\n2 M 41 2011-12-9 ROLE2 REG1\n");
    sandbox.write(
        "orders.txt",
        "1 2015-3-7 9 10 1\n2 2015-11-20 8 25 1\n3 2014-5-5 9 2 1\n4 2015-1-1 7 5 2\n5 2015-1-1 7 5 99\n",
    );
    let expected = "buyers,orders 2,3 id,date,product,price 3,2014-05-05,9,2.00 1,2015-03-07,9,10.00 2,2015-11-20,8,25.00 \
                    lowest,highest,mean 2.00,25.00,12.33";
    assert_eq!(run(&sandbox, "sql-orders", &["users.txt", "orders.txt", "2015", "1"]), expected);
    Ok(())
}

fn commerce() -> Result<()> {
    let sandbox = Sandbox::new();
    let user = |id, name, day| {
        format!("{{\"userID\": {id}, \"name\": \"{name}\", \"registeredTime\": \"2016-{day} 08:00:00\"}}\n")
    };
    sandbox.write("users.json", user(1, "a", "09-20") + &user(2, "b", "10-10") + "{\"userID\": 3, \"na\n");
    let events = [
        (1, "10-03", 0, 0.0),
        (1, "10-04", 0, 0.0),
        (1, "10-16", 0, 0.0),
        (2, "10-10", 0, 0.0),
        (2, "10-11", 0, 0.0),
    ];
    let purchases = [(1, "10-03", 1, 10.0), (1, "10-12", 1, 2.506), (2, "10-17", 1, 4.0)];
    let line = |(id, (user, day, typed, consumed))| {
        format!(
            "{{\"logID\": {id}, \"userID\": {user}, \"time\": \"2016-{day} 23:00:00\", \"typed\": {typed}, \"consumed\": {consumed:?}}}\n"
        )
    };
    let log = sandbox
        .write("log.json", events.into_iter().chain(purchases).enumerate().map(line).collect::<String>());
    local().read(log)?.save_as_parquet(sandbox.path("log"))?;
    let expected = "userID,name,visits 2,b,2 1,a,1 userID,name,visits 2,b,2 1,a,-1 userID,name,visits 2,b,2 1,a,1 \
                    userID,name,spending 1,a,2.51 userID,name,spending 1,a,-7.49 userID,name,spending 1,a,10.0 2,b,4.0";
    for log in ["log.json", "log"] {
        assert_eq!(run(&sandbox, "sql-commerce", &["users.json", log, "2016-10-10"]), expected);
    }
    Ok(())
}
