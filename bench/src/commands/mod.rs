//! One file for each command.

pub mod batches;
pub mod cold;
pub mod compare;
pub mod drive;
pub mod kernel;
pub mod load;
pub mod parts;
pub mod scale;
pub mod strassen;
