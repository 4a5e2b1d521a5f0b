//! Stands for election with the `KEY=VALUE` settings in its arguments, and commits rounds of records while it leads.
//!
//! In round N, each of the records `a` to `d` becomes N as eight bytes, repeated 8,192 times.

use std::env;
use std::error::Error;

use firesteel_conf::{Conf, logging};
use firesteel_recovery::{Change, Election, Record};
use firesteel_rpc::{Address, Credential};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut conf = Conf::default();
    for argument in env::args().skip(1) {
        let (key, value) = argument.split_once('=').ok_or("expected KEY=VALUE")?;
        conf.set(key, value)?;
    }
    logging::init(&conf, tracing::Level::TRACE);
    let mut election = Election::new(&conf, Address::new("writer", 7077), Credential::find(&conf)?)?;
    let (term, _) = election.win().await?;
    println!("leading {}", term.epoch());
    for round in 1u64.. {
        let save = |name: &str| {
            Change::Save(Record { name: name.to_owned(), data: round.to_le_bytes().repeat(8192) })
        };
        if let Err(error) = term.commit(["a", "b", "c", "d"].map(save).into()).await {
            println!("stopped, holding {}: {error}", term.is_held());
            break;
        }
        println!("committed {round}");
    }
    Ok(())
}
