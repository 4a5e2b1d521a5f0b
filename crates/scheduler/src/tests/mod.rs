//! Scenarios for each rule, through the public interface. `tests/simulation` tries all at once.

mod ahead;
mod allocation;
mod caching;
mod departures;
mod driver;
mod exclusion;
mod locality;
mod plan;
mod pools;
mod recovery;
mod scale;
mod speculation;
mod stages;
mod tasks;
