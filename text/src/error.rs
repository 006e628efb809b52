use std::io;

/// Why a text file could not be read. The caller adds which file it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading failed.
    #[error("{0}")]
    Io(#[from] io::Error),

    /// The file as a whole is not what it should be.
    #[error("{0}")]
    File(String),

    /// One line is not what the file should hold.
    #[error("line {line}: {problem}")]
    Line {
        /// Counted from 1.
        line: u64,
        /// What is wrong with it.
        problem: String,
    },
}
