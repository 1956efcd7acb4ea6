//! Lets the HDF5 library read from an input file, and pass on the errors of reading.

use hdf5_reader::error::Error as Hdf5Error;
use hdf5_reader::{Storage, StorageBuffer};

use crate::formats::io::error::ReadError;
use crate::formats::io::file_slice::FileSlice;

impl Storage for FileSlice {
    fn len(&self) -> u64 {
        FileSlice::len(self)
    }

    fn read_range(&self, offset: u64, length: usize) -> Result<StorageBuffer, Hdf5Error> {
        self.read_at(offset, length as u64).map(StorageBuffer::from_vec).map_err(invalid_data)
    }
}

pub(super) fn invalid_data(error: impl Into<ReadError>) -> Hdf5Error {
    Hdf5Error::InvalidData(error.into().into_cause())
}
