//! Enough HTTP to read a daemon's status.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::wait::DEADLINE;

/// Fetches `http://HOST:PORT/PATH`, which must answer 200 with JSON.
#[track_caller]
pub fn get_json(url: &str) -> Value {
    let (address, path) = url.strip_prefix("http://").and_then(|rest| rest.split_once('/')).expect("a URL");
    let mut stream =
        TcpStream::connect(address).unwrap_or_else(|error| panic!("cannot reach {url}: {error}"));
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    // Version 1.0 rules out chunks, and ends the body by closing the connection.
    stream.write_all(format!("GET /{path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap_or_default();
    assert_eq!(head.split(' ').nth(1), Some("200"), "{url} answered:\n{response}");
    serde_json::from_str(body).unwrap_or_else(|error| panic!("{url} is not JSON ({error}):\n{body}"))
}
