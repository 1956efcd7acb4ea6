//! Names that cannot be guessed, for jobs, uploads and tokens.

use crate::model::{Error, Result};

/// `N` random bytes in hexadecimal, fit for a secret.
pub(crate) fn random_hex<const N: usize>() -> Result<String> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|error| Error::Failed(format!("no random numbers: {error}")))?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}
