//! The last check of every order, whichever engine and method made it.

use crate::model::{Error, Result};

/// Fails unless `order` has `count` different rows, each of them below `len`.
pub(crate) fn check_order(
    order: impl ExactSizeIterator<Item = u32>,
    count: usize,
    len: usize,
) -> Result<()> {
    let fault = match (order.len(), first_invalid(order, len)) {
        (_, Some(row)) if row as usize >= len => "has a rank without a row".into(),
        (_, Some(row)) => format!("repeats the row {row}"),
        (ranked, None) if ranked != count => format!("has {ranked} rows in place of {count}"),
        _ => return Ok(()),
    };
    Err(Error::Failed(format!(
        "the order {fault}, so it is discarded; this is a fault of bluerank or of the machine"
    )))
}

/// The first of some indices that comes a second time, or is not below `len`.
pub(super) fn first_invalid(mut indices: impl Iterator<Item = u32>, len: usize) -> Option<u32> {
    let mut seen = vec![0u64; len.div_ceil(64)];
    indices.find(|&index| {
        let (word, bit) = (index as usize / 64, 1 << (index % 64));
        index as usize >= len || {
            let was_seen = seen[word] & bit != 0;
            seen[word] |= bit;
            was_seen
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_a_lost_and_an_unknown_row_are_refused() {
        let check = |order: &[u32], count| {
            check_order(order.iter().copied(), count, 65).map_err(|error| error.to_string())
        };
        assert_eq!(check(&[64, 0, 32], 3), Ok(()));
        assert_eq!(check(&[], 0), Ok(()));
        assert!(check(&[64, 0, 64], 3).unwrap_err().contains("repeats the row 64"));
        assert!(check(&[64, 0], 3).unwrap_err().contains("2 rows in place of 3"));
        assert!(check(&[64, 65, 0], 3).unwrap_err().contains("a rank without a row"));
    }
}
