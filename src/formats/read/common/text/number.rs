//! Parses one cell as a number, or as the mark of a missing value.

use fast_float2::FastFloat;

/// Whether a cell in a numeric column marks a missing value.
pub(crate) fn is_missing(cell: &[u8]) -> bool {
    const MARKS: [&[u8]; 8] = [b"", b"na", b"n/a", b"#n/a", b"<na>", b"null", b"none", b"--"];
    // Na is sodium.
    cell.len() <= 4 && cell != b"Na" && MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// A number as C, Python or Fortran print it.
pub(crate) fn number<T: FastFloat>(cell: &[u8]) -> Option<T> {
    let (value, length) = fast_float2::parse_partial(cell).ok()?;
    let (head, rest) = cell.split_at(length);
    let fortran = |exponent| fast_float2::parse([head, b"e", exponent].concat()).ok();
    match rest {
        [] => Some(value),
        b"(ind)" if head.ends_with(b"nan") => Some(value),
        _ if !head.contains(&b'.') => None,
        [b'd' | b'D', exponent @ ..] => fortran(exponent),
        // Fortran leaves out the letter before an exponent of three digits, as in `1.234-100`.
        [b'+' | b'-', _, _, _] if head.len() > 5 => fortran(rest),
        _ => None,
    }
}
