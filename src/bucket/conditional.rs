//! Writing an object only if no other writer has changed it.

use object_store::{PutMode, UpdateVersion};

use super::request::back_off;
use super::settings::has_conditional_writes;
use super::url::S3Url;
use crate::model::{Error, Result};

/// How often a write is tried that meets another request for the same key.
const MAX_CONFLICT_ATTEMPTS: u32 = 8;

pub(crate) enum ConditionalWrite {
    Written,
    /// The object is not as the writer has read it. That may be the work of an earlier attempt at
    /// this very write, whose response was lost.
    Changed,
    /// The store has no conditional writes, and has written nothing.
    Refused(Error),
}

impl S3Url {
    /// Writes an object if it still has this entity tag, or with `None` if there is no such key.
    pub fn write_if(&self, etag: Option<&str>, bytes: &[u8]) -> Result<ConditionalWrite> {
        let version = etag.map(|etag| UpdateVersion { e_tag: Some(etag.into()), version: None });
        let is_conditional = has_conditional_writes()?;
        let mode = match version {
            _ if !is_conditional => PutMode::Overwrite,
            Some(version) => PutMode::Update(version),
            None => PutMode::Create,
        };
        for attempt in 0..MAX_CONFLICT_ATTEMPTS {
            // After a 409, S3 asks for the tag to be read again. Without a condition, this look
            // finds any other writer but one that comes between it and the write.
            if (attempt > 0 || !is_conditional)
                && self.read(None)?.map(|(_, current)| current).as_deref() != etag
            {
                return Ok(ConditionalWrite::Changed);
            }
            match self.put(bytes.to_vec(), mode.clone()) {
                Ok(()) => return Ok(ConditionalWrite::Written),
                Err(error) if error.status == 409 => back_off(attempt),
                Err(error) if matches!(error.status, 304 | 412) || error.is_missing_key() => {
                    return Ok(ConditionalWrite::Changed);
                }
                Err(error) if is_conditional && error.refuses_condition() => {
                    return Ok(ConditionalWrite::Refused(Error::Failed(format!(
                        "cannot write {self}: {error}; if it has no conditional writes, set \
                         AWS_CONDITIONAL_PUT=disabled and use only one writer at a time"
                    ))));
                }
                Err(error) => return Err(error.into_error("write", self)),
            }
        }
        let cause = "the store keeps answering 409, as other requests are changing it";
        Err(Error::unavailable("write", &self.to_path(), cause))
    }
}
