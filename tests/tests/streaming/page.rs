//! The Streaming page, in a real browser, and its JSON.

use std::time::Duration;

use firesteel::Result;
use firesteel_streaming::{EventWindows, StreamingContext};
use firesteel_tests::{Browser, Cluster, get, get_json, tests, wait_until};
use serde_json::json;

use crate::{SECOND, Seen, Test, builder};

pub(crate) const TESTS: &[Test] = tests![batches_are_shown_while_they_run_and_afterwards];

fn batches_are_shown_while_they_run_and_afterwards() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc =
        builder().master(cluster.url()).set("spark.ui.enabled", "true").set("spark.ui.port", "0").build()?;
    let (own, browser) = (sc.ui_url().unwrap().to_owned(), Browser::start(&cluster));
    let api = format!("api/v1/applications/{}/streaming", sc.app_id());
    get(&format!("{own}/{api}/statistics")).expect(404, &["no batch"]);
    browser.open(&format!("{own}/streaming/"));
    browser.see(&["has finished no batch"]);

    let ssc =
        StreamingContext::new(&sc, Duration::from_millis(10)).with_checkpoint(cluster.path("checkpoint"));
    let (queue, times) = ssc.queue_stream::<i64>();
    Seen::of(
        &times
            .reduce_by_event_time(EventWindows::new(SECOND), |time| (time, (), 1i64), |a, b| a + b)
            .late_records(),
    );
    [vec![5000; 1234], vec![1, 2, 5001], vec![9000; 7]].into_iter().for_each(|batch| queue.push(batch));
    ssc.run_batch().and_then(|()| ssc.run_batch())?;
    browser.see(&[
        "A batch every 10 ms",
        "2 finished, with 1,237 records",
        "Mean input rate",
        "61,850",
        "Batch time",
        "Delay",
    ]);
    let cells = |selector: &str| {
        browser.evaluate(&format!("[...document.querySelectorAll('{selector}')].map(it => it.textContent)"))
    };
    assert_eq!(cells("#batch-1 td:is(:nth-child(3), .number.minor)"), json!(["3", "7", "1", "2"]));
    assert_eq!(browser.evaluate("document.querySelectorAll('path.series').length"), 3);
    browser.click("#batch-1 a");
    browser.see(&["Batch 1"]);

    // Each batch takes three intervals, until the page has said so.
    let slow = StreamingContext::new(&sc, Duration::from_millis(10));
    slow.rate_stream(0).for_each_rdd(|_, _| {
        std::thread::sleep(Duration::from_millis(30));
        Ok(())
    });
    std::thread::scope(|threads| {
        let running = threads.spawn(|| slow.run());
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            browser.click("nav a[href$='/streaming/']");
            browser.see(&["The stream is falling behind", "spark.streaming.backpressure.enabled"]);
        }));
        slow.stop();
        outcome.map(|()| running.join().unwrap()).unwrap()
    })?;
    assert_eq!(browser.complaints(), json!([]));

    let id = sc.app_id().to_owned();
    sc.stop();
    let master = cluster.web_url();
    wait_until("the master has the history", || get(&format!("{master}/{api}/statistics")).status == 200);
    let statistics = get_json(&format!("{master}/{api}/statistics"));
    assert_eq!(
        [&statistics["numProcessedRecords"], &statistics["numLateRecords"], &statistics["batchDuration"]],
        [1237, 2, 10]
    );
    let batches = get_json(&format!("{master}/{api}/batches"));
    assert_eq!(batches.as_array().unwrap().last().unwrap()["inputSize"], 1234);
    browser.open(&format!("{master}/app/{id}/streaming/"));
    browser.see(&["with 1,237 records"]);
    Ok(())
}
