//! Finds the layout message in the header of a virtual dataset, after the HDF5 File Format
//! Specification. Offsets and lengths have 8 bytes.

use hdf5_reader::checksum::jenkins_lookup3;

use crate::formats::io::error::ReadResult;
use crate::formats::io::file_slice::FileSlice;
use crate::formats::io::stream::integer;

const LAYOUT_MESSAGE: u64 = 0x08;
const CONTINUATION_MESSAGE: u64 = 0x10;
const VIRTUAL_CLASS: u8 = 3;
/// A layout message of version 3 and of the compact class, with 0 bytes of data.
const EMPTY_LAYOUT: [u8; 4] = [3, 0, 0, 0];
/// The blocks of a damaged header may continue in a circle.
const MAX_BLOCKS: usize = 1000;
const MAX_BLOCK_BYTES: u64 = 16 << 20;

pub(super) struct VirtualLayout {
    /// The collection in the global heap, and the object in it, that list the sources.
    pub heap_address: u64,
    pub heap_index: u16,
    /// The bytes that make the layout an empty one, each run with its offset in the file.
    pub patches: Vec<(u64, Vec<u8>)>,
}

/// One block of a header's messages.
struct HeaderBlock {
    address: u64,
    /// The bytes before the first message.
    prefix: usize,
    /// The length without any checksum.
    length: u64,
}

/// The layout in the header at `address`, if that is of a virtual dataset.
pub(super) fn find_virtual_layout(
    file: &FileSlice,
    address: u64,
) -> ReadResult<Option<VirtualLayout>> {
    let start = file.read_at(address, 40)?;
    let number = |bytes: &[u8], at: usize, size: usize| integer(&bytes[at..at + size], false);
    let is_version_2 = start.starts_with(b"OHDR");
    let (prefix, length, message_head) = if is_version_2 {
        let optional = |bit: u8, size: usize| if start[5] & bit != 0 { size } else { 0 };
        let (at, size) = (6 + optional(0x20, 16) + optional(0x10, 4), 1 << (start[5] & 3));
        (at + size, number(&start, at, size), 4 + optional(0x04, 2))
    } else {
        (16, number(&start, 8, 4), 8)
    };
    let mut blocks =
        vec![HeaderBlock { address, prefix, length: length.saturating_add(prefix as u64) }];
    for _ in 0..MAX_BLOCKS {
        let Some(block) = blocks.pop().filter(|block| block.length <= MAX_BLOCK_BYTES) else {
            break;
        };
        let mut bytes = file.read_at(block.address, block.length)?;
        let mut at = block.prefix;
        while at + message_head <= bytes.len() {
            let type_size = if is_version_2 { 1 } else { 2 };
            let (kind, size) =
                (number(&bytes, at, type_size), number(&bytes, at + type_size, 2) as usize);
            at += message_head;
            let Some(body) = bytes.get(at..at + size) else { break };
            if kind == CONTINUATION_MESSAGE && size >= 16 {
                // In version 2, a block has a signature and a checksum of 4 bytes each.
                let mark = if is_version_2 { 4 } else { 0 };
                let length = number(body, 8, 8).saturating_sub(mark as u64);
                blocks.push(HeaderBlock { address: number(body, 0, 8), prefix: mark, length });
            } else if kind == LAYOUT_MESSAGE && size >= 14 && body[1] == VIRTUAL_CLASS {
                let (heap_address, heap_index) = (number(body, 2, 8), number(body, 10, 4) as u16);
                let mut patches = vec![(block.address + at as u64, EMPTY_LAYOUT.to_vec())];
                if is_version_2 {
                    let end = block.address + block.length;
                    if file.read_at(end, 4)? != jenkins_lookup3(&bytes).to_le_bytes() {
                        return Ok(None);
                    }
                    bytes[at..][..EMPTY_LAYOUT.len()].copy_from_slice(&EMPTY_LAYOUT);
                    patches.push((end, jenkins_lookup3(&bytes).to_le_bytes().to_vec()));
                }
                return Ok(Some(VirtualLayout { heap_address, heap_index, patches }));
            }
            at += size;
        }
    }
    Ok(None)
}
