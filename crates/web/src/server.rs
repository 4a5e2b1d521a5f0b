//! The HTTP routes.

use std::io;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Redirect;
use axum::routing::get;
use axum::{Json, Router};
use serde::Serialize;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};

/// Each item is a request that waits for a snapshot.
pub type SnapshotRequests<S> = mpsc::Receiver<oneshot::Sender<S>>;

/// Returns the server, to be polled for as long as the daemon lives, and the requests that it must answer.
pub fn serve<S: Serialize + Send + 'static>(
    listener: TcpListener,
) -> (impl Future<Output = io::Result<()>>, SnapshotRequests<S>) {
    let (daemon, requests) = mpsc::channel(1);
    let routes = Router::new()
        .route("/", get(async || Redirect::temporary("/json/")))
        .route("/json", get(json))
        .route("/json/", get(json))
        .with_state(daemon);
    (axum::serve(listener, routes).into_future(), requests)
}

async fn json<S>(State(daemon): State<mpsc::Sender<oneshot::Sender<S>>>) -> Result<Json<S>, StatusCode> {
    let (reply, snapshot) = oneshot::channel();
    daemon.send(reply).await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    snapshot.await.map(Json).map_err(|_| StatusCode::SERVICE_UNAVAILABLE)
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpStream;

    use super::*;

    #[tokio::test]
    async fn every_request_gets_a_fresh_snapshot() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let (server, mut requests) = serve(listener);
        tokio::spawn(server);
        tokio::spawn(async move {
            for n in 1u32.. {
                requests.recv().await.unwrap().send([n]).unwrap();
            }
        });
        for (path, expected) in
            [("/json", "[1]"), ("/json/", "[2]"), ("/", "location: /json/"), ("/x", "404")]
        {
            let mut stream = TcpStream::connect(address).await.unwrap();
            stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await.unwrap();
            let mut response = String::new();
            stream.read_to_string(&mut response).await.unwrap();
            assert!(response.contains(expected), "{path}: {response}");
        }
    }
}
