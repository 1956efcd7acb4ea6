//! The compression filters that the HDF5 library leaves to plugins.

use std::io::Read;

use hdf5_reader::{DEFAULT_MAX_CHUNK_BYTES, FilterRegistry};

use super::storage::invalid_data;
use crate::formats::io::stream::integer;

/// Decompresses a chunk, or returns `None` if the chunk is damaged or too large.
type Decompress = fn(&[u8]) -> Option<Vec<u8>>;

/// The filters under the ids that The HDF Group has registered for them.
pub(super) fn registry() -> FilterRegistry {
    let mut registry = FilterRegistry::new();
    for (id, expand) in [(32000, lzf as Decompress), (32004, lz4), (32015, zstd)] {
        let damaged = || invalid_data("a compressed chunk is damaged");
        registry.register(id, Box::new(move |_, stored, _| expand(stored).ok_or_else(damaged)));
    }
    registry
}

fn zstd(stored: &[u8]) -> Option<Vec<u8>> {
    let source = zstd::Decoder::with_buffer(stored).ok()?;
    let mut plain = Vec::new();
    source.take(DEFAULT_MAX_CHUNK_BYTES as u64).read_to_end(&mut plain).ok().map(|_| plain)
}

/// LZF, which h5py offers: runs of literal bytes, and references to earlier output.
fn lzf(mut stored: &[u8]) -> Option<Vec<u8>> {
    let mut plain = Vec::new();
    while let Some(&control) = stored.split_off_first() {
        let length_code = usize::from(control >> 5);
        let low = usize::from(control & 31);
        if length_code == 0 {
            plain.extend_from_slice(stored.split_off(..=low)?);
        } else {
            let more = if length_code == 7 { *stored.split_off_first()? } else { 0 };
            let distance = (low << 8) + usize::from(*stored.split_off_first()?) + 1;
            let start = plain.len().checked_sub(distance)?;
            for from in start..start + length_code + usize::from(more) + 2 {
                plain.push(plain[from]);
            }
        }
        if plain.len() > DEFAULT_MAX_CHUNK_BYTES {
            return None;
        }
    }
    Some(plain)
}

/// The LZ4 filter stores the length of the chunk and the length of a block, and then each block
/// after its own stored length.
fn lz4(mut stored: &[u8]) -> Option<Vec<u8>> {
    let length = |stored: &mut &[u8], size| Some(integer(stored.split_off(..size)?, true) as usize);
    let mut plain =
        vec![0; length(&mut stored, 8).filter(|&whole| whole <= DEFAULT_MAX_CHUNK_BYTES)?];
    for block in plain.chunks_mut(length(&mut stored, 4)?.max(1)) {
        let size = length(&mut stored, 4)?;
        match stored.split_off(..size)? {
            part if size == block.len() => block.copy_from_slice(part),
            part if lz4_flex::block::decompress_into(part, block).ok()? == block.len() => {}
            _ => return None,
        }
    }
    Some(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lz4_blocks_may_be_compressed_or_stored() {
        let packed = lz4_flex::block::compress(&[7; 100]);
        let sizes = [0, 102, 100, packed.len() as u32].map(u32::to_be_bytes).concat();
        let stored = [&sizes[..], &packed, &[0, 0, 0, 2, 8, 9]].concat();
        assert_eq!(lz4(&stored).unwrap(), [&[7; 100][..], &[8, 9]].concat());
        assert!((0..stored.len()).all(|length| lz4(&stored[..length]).is_none()));
    }
}
