//! From lines `id gender height`, in SQL: who is tall, how many there are of each gender, and the tallest.

use firesteel::prelude::*;
use firesteel_examples::arguments;
use firesteel_sql::{Session, TableInput, lit};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input] = arguments(["IN"]);
    let session = Session::new(&Context::builder().build()?);

    let lines = TableInput::new(input).with_separator(' ').with_header(false);
    let people = session.read_csv(lines.with_schema("id BIGINT, gender STRING, height INT"))?;
    people.cache().create_temp_view("people")?;

    for (gender, height) in [("M", 180), ("F", 170)] {
        let query =
            "SELECT gender, count(*) AS taller FROM people WHERE gender = ? AND height > ? GROUP BY gender";
        println!("Above {height} cm:");
        session.sql_with(query, [lit(gender), lit(height)])?.show(1)?;
    }
    let summary = "SELECT gender, count(*) AS people, round(avg(height), 2) AS mean, max(height) AS most
                   FROM people GROUP BY gender ORDER BY gender";
    session.sql(summary)?.show(20)?;
    session.sql("SELECT * FROM people ORDER BY height DESC, id LIMIT 50")?.show(50)
}
