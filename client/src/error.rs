use crate::ReplicaReport;

/// Why there is no proof. The message never holds the index or the leaf hash.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    replicas: Vec<ReplicaReport>,
    replicas_disagree: bool,
}

/// What kind of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The configuration or the entry cannot be used. No share was sent.
    BadConfig,
    /// No more than `threshold` replicas answered for a trusted tree.
    TooFewReplicas,
    /// The certificate's SCT is not signed by the log that it names. No share was sent.
    BadSignature,
    /// The entry is not at that place in the tree, or, without an index, the replicas do not list it.
    NotIncluded,
    /// The entry's index is past the end of the tree that the replicas have so far.
    NotYetIncluded,
    /// Some answers are wrong, and the rest gave no proof.
    ReplicasDisagree,
    /// The operating system gave no random bytes or no task.
    System,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self { kind, message: message.to_string(), replicas: Vec::new(), replicas_disagree: false }
    }

    pub(crate) fn bad_config(message: impl ToString) -> Self {
        Self::new(ErrorKind::BadConfig, message)
    }

    pub(crate) fn too_few(needed: usize) -> Self {
        let message = format!(
            "fewer than the {needed} replicas that are needed answered for the trusted tree"
        );
        Self::new(ErrorKind::TooFewReplicas, message)
    }

    pub(crate) fn with_replicas(self, replicas: Vec<ReplicaReport>) -> Self {
        Self { replicas, ..self }
    }

    pub(crate) fn with_disagreement(self, replicas_disagree: bool) -> Self {
        Self { replicas_disagree, ..self }
    }

    /// Whether the answers contradicted each other. Unlike the kind, this does not depend on the entry.
    pub fn replicas_disagree(&self) -> bool {
        self.replicas_disagree
    }

    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// How each replica did, in the order of the configuration. Empty if none was asked.
    pub fn replicas(&self) -> &[ReplicaReport] {
        &self.replicas
    }
}
