//! Firesteel's time as a share of Spark's, job by job.

use std::time::Duration;

use crate::report::seconds;

const LEFT: usize = 150;
const FULL_WIDTH: usize = 480;
const TOP: usize = 44;
const ROW_HEIGHT: usize = 42;

pub(crate) struct Bar {
    pub label: &'static str,
    pub ours: Duration,
    pub sparks: Duration,
}

/// An SVG picture.
pub(crate) fn draw(bars: &[Bar]) -> String {
    let row = |(n, Bar { label, ours, sparks }): (usize, &Bar)| {
        let share = ours.as_secs_f64() / sparks.as_secs_f64();
        let width = share * FULL_WIDTH as f64;
        format!(
            r##"<g transform="translate({LEFT} {})">
<text x="-12" y="20" text-anchor="end">{label}</text>
<rect width="{FULL_WIDTH}" height="14" fill="#b8c0ca"/><text x="{}" y="12" fill="#5c6672">{} s</text>
<rect y="16" width="{width:.1}" height="14" fill="#ea580c"/><text x="{:.1}" y="28">{} s, {:.0}x</text>
</g>
"##,
            TOP + n * ROW_HEIGHT,
            FULL_WIDTH + 8,
            seconds(*sparks),
            width + 8.0,
            seconds(*ours),
            1.0 / share
        )
    };
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="720" height="{}" font-family="sans-serif" font-size="13" fill="#1c2128">
<rect width="100%" height="100%" fill="#fff"/>
<text x="{LEFT}" y="26" font-weight="bold">Time of <tspan fill="#5c6672">Spark</tspan> and of <tspan fill="#ea580c">Firesteel</tspan>, each job to its own scale</text>
{}</svg>
"##,
        TOP + bars.len() * ROW_HEIGHT,
        bars.iter().enumerate().map(row).collect::<String>()
    )
}
