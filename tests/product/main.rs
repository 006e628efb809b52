//! The product as a whole: the libraries together, and the `treepir` command as real processes.

mod commands;
mod common;
mod proofs;
