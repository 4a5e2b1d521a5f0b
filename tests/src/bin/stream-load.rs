//! The benchmark's stream: `stream-load KIND RATE KEYS BATCHES CHECKPOINT`, with a batch every 50 ms.
//!
//! It prints where its pages are, and then a line whenever a tenth of the batches is done. Its answers are checked.

use std::time::Duration;

use firesteel::prelude::*;
use firesteel::{Error, Result};
use firesteel_streaming::{DStream, EventWindows, StreamingContext};

const BATCH: Duration = Duration::from_millis(50);
/// Windows have text keys, and state has numbers.
const MAX_PAGES: u64 = 100_000;
const WINDOW_BATCHES: u64 = 200;
const SLIDE_BATCHES: u64 = 20;

fn main() -> Result<()> {
    firesteel::init();
    let [_, kind, rate, keys, batches, checkpoint] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err(Error::other(
            "usage: stream-load window|inverse|event-time|state RATE KEYS BATCHES CHECKPOINT",
        ));
    };
    let [rate, keys, batches]: [u64; 3] = [rate.parse()?, keys.parse()?, batches.parse()?];
    let (sc, per_batch) = (Context::builder().build()?, rate / 20);
    println!("pages {}/api/v1/applications/{}", sc.ui_url().unwrap_or_default(), sc.app_id());
    let ssc = StreamingContext::new(&sc, BATCH).with_checkpoint(checkpoint);

    let pages =
        sc.broadcast(Vec::from_iter((0..keys.min(MAX_PAGES)).map(|key| Text::from(format!("/page/{key}")))))?;
    let scatter = |n: u64, keys: u64| (n.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20) % keys;
    let numbers = ssc.rate_stream(rate);
    let events = numbers.map_with((pages, rate), move |(pages, rate), n| {
        ((n * 1000 / rate) as i64, pages[scatter(n, pages.len() as u64) as usize].clone(), 1u64)
    });
    let pairs = events.map(|(_, page, one)| (page, one));
    let (length, slide) = (BATCH * WINDOW_BATCHES as u32, BATCH * SLIDE_BATCHES as u32);
    let in_window = move |id: u64| per_batch * WINDOW_BATCHES.min(id + 1);
    match &**kind {
        "window" => expect(&pairs.reduce_by_key_and_window(length, slide, |a, b| a + b), in_window),
        "inverse" => expect(
            &pairs.reduce_by_key_and_window_with_inverse(length, BATCH, |a, b| a + b, |a, b| a - b),
            in_window,
        ),
        "event-time" => {
            let counts = events.reduce_by_event_time(EventWindows::new(slide), |event| event, |a, b| a + b);
            // A second's window closes once the batch after it has moved the watermark.
            expect(&counts, move |id| if id > SLIDE_BATCHES && id % SLIDE_BATCHES == 1 { rate } else { 0 });
        }
        _ => {
            let users = numbers.map_with(keys, move |keys, n| (scatter(n, *keys), 1u64));
            let counted = users.map_with_state(|_, one, count: &mut Option<u64>| {
                (
                    (),
                    count.as_mut().map_or(0, |count| {
                        *count += one;
                        one
                    }),
                )
            });
            expect(&counted.with_initial_state(&sc.range(0..keys).map(|key| (key, 0))), move |_| per_batch);
        }
    }

    let stopper = ssc.clone();
    ssc.rate_stream(0).for_each_rdd(move |_, batch| {
        if (batch.id() + 1).is_multiple_of(batches / 10) {
            println!("done {}", (batch.id() + 1) / (batches / 10));
        }
        // The benchmark reads its pages meanwhile, and then ends it.
        if batch.id() > 2 * batches {
            stopper.stop();
        }
        Ok(())
    });
    ssc.run()
}

fn expect<K: firesteel::Data>(counts: &DStream<(K, u64)>, total: impl Fn(u64) -> u64 + Send + 'static) {
    counts.for_each_rdd(move |counts, batch| match (counts.values().sum()?, total(batch.id())) {
        (found, expected) if found == expected => Ok(()),
        (found, expected) => Err(Error::other(format!("its counts add up to {found}, not {expected}"))),
    });
}
