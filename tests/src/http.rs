//! Enough HTTP to talk to a daemon, with every header in the test's own hands.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::wait::DEADLINE;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("not JSON ({error}): {self:?}"))
    }

    /// Asserts the status, and that the body holds all of `phrases`.
    #[track_caller]
    pub fn expect(self, status: u16, phrases: &[&str]) -> Self {
        assert!(
            self.status == status && phrases.iter().all(|it| self.body.contains(it)),
            "expected {status} {phrases:?}: {self:?}"
        );
        self
    }
}

/// One request to `http://HOST:PORT/PATH`. `Host` and `Content-Length` are added unless `headers` has them.
#[track_caller]
pub fn request(method: &str, url: &str, headers: &[(&str, &str)], body: &[u8]) -> Reply {
    let (address, path) = url.strip_prefix("http://").and_then(|rest| rest.split_once('/')).expect("a URL");
    let mut stream =
        TcpStream::connect(address).unwrap_or_else(|error| panic!("cannot reach {url}: {error}"));
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    let (mut head, length) =
        (format!("{method} /{path} HTTP/1.1\r\nConnection: close\r\n"), body.len().to_string());
    let usual = [("Host", address), ("Content-Length", &length)];
    for (name, value) in
        usual.iter().filter(|(name, _)| headers.iter().all(|given| given.0 != *name)).chain(headers)
    {
        head += &format!("{name}: {value}\r\n");
    }
    // A server may answer, and hang up, before it has read everything.
    let _ = stream.write_all(format!("{head}\r\n").as_bytes()).and_then(|()| stream.write_all(body));
    let (mut reader, mut head, mut body) = (BufReader::new(stream), String::new(), Vec::new());
    while !head.ends_with("\r\n\r\n") && reader.read_line(&mut head).is_ok_and(|count| count > 0) {}
    let length = head
        .lines()
        .find_map(|line| line.to_lowercase().strip_prefix("content-length:")?.trim().parse().ok());
    let _ = reader.take(length.unwrap_or(u64::MAX)).read_to_end(&mut body);
    let status = head.split(' ').nth(1).and_then(|status| status.parse().ok()).unwrap_or(0);
    Reply { status, head, body: String::from_utf8_lossy(&body).into_owned() }
}

#[track_caller]
pub fn get(url: &str) -> Reply {
    request("GET", url, &[], b"")
}

/// The URL must answer 200 with JSON.
#[track_caller]
pub fn get_json(url: &str) -> Value {
    get(url).expect(200, &[]).json()
}
