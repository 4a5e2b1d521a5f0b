//! Which failures waiting can mend.

use zookeeper_client::Error;

use crate::RecoveryError;

pub(super) enum Failure {
    Client(Error),
    Fatal(RecoveryError),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Client(error)
    }
}

impl From<RecoveryError> for Failure {
    fn from(error: RecoveryError) -> Self {
        Self::Fatal(error)
    }
}

/// Whether asking again would get the same answer. These are listed, and not the others, because the client reports a
/// broken connection in several ways.
pub(super) fn is_lasting(error: &Error) -> bool {
    matches!(
        error,
        Error::NoAuth
            | Error::AuthFailed
            | Error::InvalidAcl
            | Error::BadArguments(_)
            | Error::NoChildrenForEphemerals
            | Error::NotEmpty
            | Error::QuotaExceeded
            | Error::Unimplemented
    )
}
