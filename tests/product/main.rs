//! The product as a whole: the libraries together, and the `treepir` command as real processes.

mod commands;
mod common;
mod fake_log;
mod lookup;
mod proofs;
mod real_data;
mod sources;
mod trust;
