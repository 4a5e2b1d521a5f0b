//! Scenarios for each rule, and a simulation of all at once, through the public interface.

mod caching;
mod driver;
mod locality;
mod plan;
mod recovery;
mod scale;
mod simulation;
mod stages;
mod tasks;
