//! The header of a `.npy` file: a Python dictionary with the type, order and shape.

use arrow_schema::{DataType, TimeUnit};

use crate::formats::io::error::{ReadResult, bail, excerpt};
use crate::formats::io::limits::{MAX_LINE_BYTES, element_count};
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::element::{
    ElementEncoding, ElementType, RecordMember, number_type,
};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";

pub(super) struct NpyHeader {
    pub shape: Vec<u64>,
    pub fortran_order: bool,
    /// An array of plain values has a single member without a name.
    pub members: Vec<RecordMember>,
    pub item_size: usize,
}

impl NpyHeader {
    pub fn read(stream: &mut InputStream) -> ReadResult<Self> {
        let start = stream.read_bytes(8)?;
        if !start.starts_with(MAGIC) {
            bail!("this is no NumPy array");
        }
        let length = stream.integer(if start[6] == 1 { 2 } else { 4 }, false)?;
        if length > MAX_LINE_BYTES as u64 {
            bail!("the header claims {length} bytes");
        }
        let bytes = stream.read_bytes(length)?;
        let text: String = match start[6] {
            1 | 2 => bytes.iter().map(|&byte| char::from(byte)).collect(),
            _ => String::from_utf8_lossy(&bytes).into(),
        };
        let damaged = || format!("the header {} is damaged", excerpt(&text));
        let Some(PyLiteral::List(entries)) = parse_literal(&mut text.chars().peekable(), 0) else {
            return Err(damaged().into());
        };
        let entry = |key: &str| {
            let is_key =
                |pair: &&[PyLiteral]| matches!(&pair[0], PyLiteral::Word(word) if word == key);
            entries.chunks_exact(2).find(is_key).map(|pair| &pair[1]).ok_or_else(damaged)
        };
        let mut members = Vec::new();
        let item_size = collect_members(entry("descr")?, "", 1, 0, &mut members)?;
        if members.is_empty() || item_size > MAX_LINE_BYTES {
            bail!("elements of {item_size} bytes and {} fields are not read", members.len());
        }
        Ok(Self {
            shape: entry("shape")?.shape().ok_or_else(damaged)?,
            fortran_order: matches!(entry("fortran_order")?, PyLiteral::Word(word) if word == "True"),
            members,
            item_size,
        })
    }
}

/// Adds the members of a dtype that starts at `offset`, and returns the offset after the dtype.
fn collect_members(
    descr: &PyLiteral,
    name: &str,
    components: usize,
    mut offset: usize,
    members: &mut Vec<RecordMember>,
) -> ReadResult<usize> {
    let fields = match descr {
        PyLiteral::Word(code) => {
            if let Some(padding) = code.strip_prefix("|V").and_then(|n| n.parse::<usize>().ok()) {
                return Ok(offset.saturating_add(padding.saturating_mul(components)));
            }
            let member = RecordMember {
                name: name.into(),
                offset,
                element: element_type(code)?,
                components,
            };
            offset = offset.saturating_add(member.size());
            members.push(member);
            return Ok(offset);
        }
        PyLiteral::List(fields) if components == 1 => fields,
        PyLiteral::List(_) => bail!("the field {name:?} is an array of records, which is not read"),
    };
    for field in fields {
        let parts = field.list();
        // The name of a field with a title is the pair `(title, name)`.
        let field_name = parts.first().map(|name| name.list().last().unwrap_or(name));
        let shape = parts.get(2).map_or(Some(Vec::new()), PyLiteral::shape);
        let (Some(PyLiteral::Word(field_name)), Some(descr), Some(shape)) =
            (field_name, parts.get(1), shape)
        else {
            bail!("the header's list of fields is damaged");
        };
        let path =
            if name.is_empty() { field_name.clone() } else { format!("{name}.{field_name}") };
        offset = collect_members(descr, &path, element_count(&shape) as usize, offset, members)?;
    }
    Ok(offset)
}

/// The element type of a dtype code such as `<f8`.
fn element_type(code: &str) -> ReadResult<ElementType> {
    let bare = code.trim_start_matches(['<', '>', '|', '=']);
    let (kind, rest) = bare.split_at_checked(1).unwrap_or_default();
    let size = rest.parse::<u32>().ok().filter(|&size| size > 0).map(|size| size as usize);
    let time = |of: fn(TimeUnit) -> DataType| {
        let seconds = |factor| ElementEncoding::Seconds(of(TimeUnit::Second), factor);
        Some(match rest {
            "8[W]" => seconds(7 * 86_400),
            "8[D]" => seconds(86_400),
            "8[h]" => seconds(3600),
            "8[m]" => seconds(60),
            "8[s]" => seconds(1),
            "8[ms]" => ElementEncoding::Plain(of(TimeUnit::Millisecond)),
            "8[us]" => ElementEncoding::Plain(of(TimeUnit::Microsecond)),
            "8[ns]" => ElementEncoding::Plain(of(TimeUnit::Nanosecond)),
            _ => return None,
        })
    };
    let encoding = match kind {
        "O" => {
            bail!(Unsupported: "the array holds pickled Python objects; save it with a numeric or text dtype")
        }
        "b" => Some(ElementEncoding::Bool),
        "S" => size.map(ElementEncoding::Text),
        "U" => size.map(ElementEncoding::WideText),
        "M" => time(|unit| DataType::Timestamp(unit, None)),
        "m" => time(DataType::Duration),
        _ => kind
            .bytes()
            .next()
            .zip(size)
            .and_then(|(k, n)| number_type(k, n))
            .map(ElementEncoding::Plain),
    };
    let Some(encoding) = encoding else {
        bail!(Unsupported: "the dtype {} is not read; use integers, floats, text or times",
            excerpt(code)
        );
    };
    Ok(ElementType { encoding, big_endian: code.starts_with('>') })
}

/// A Python literal. A dictionary is the list of its keys and values in turn.
enum PyLiteral {
    Word(String),
    List(Vec<PyLiteral>),
}

impl PyLiteral {
    fn list(&self) -> &[PyLiteral] {
        match self {
            Self::List(items) => items,
            Self::Word(_) => &[],
        }
    }

    fn shape(&self) -> Option<Vec<u64>> {
        match self {
            Self::Word(length) => Some(vec![length.trim_end_matches('L').parse().ok()?]),
            Self::List(items) => items.iter().map(|item| item.shape()?.pop()).collect(),
        }
    }
}

type CharCursor<'a> = std::iter::Peekable<std::str::Chars<'a>>;

fn parse_literal(chars: &mut CharCursor, depth: usize) -> Option<PyLiteral> {
    match chars.next()? {
        '{' | '[' | '(' if depth < 16 => {
            let mut items = Vec::new();
            loop {
                while chars.next_if(|c| c.is_whitespace() || matches!(c, ',' | ':')).is_some() {}
                if chars.next_if(|c| matches!(c, '}' | ']' | ')')).is_some() {
                    return Some(PyLiteral::List(items));
                }
                items.push(parse_literal(chars, depth + 1)?);
            }
        }
        quote @ ('\'' | '"') => {
            let mut text = String::new();
            loop {
                match chars.next()? {
                    c if c == quote => return Some(PyLiteral::Word(text)),
                    '\\' => text.push(parse_escape(chars)?),
                    c => text.push(c),
                }
            }
        }
        first if first.is_alphanumeric() => {
            let rest = std::iter::from_fn(|| chars.next_if(|c| c.is_alphanumeric()));
            Some(PyLiteral::Word(std::iter::once(first).chain(rest).collect()))
        }
        _ => None,
    }
}

/// The character that the escape after a backslash stands for.
fn parse_escape(chars: &mut CharCursor) -> Option<char> {
    let digits = match chars.next()? {
        'x' => 2,
        'u' => 4,
        'U' => 8,
        'n' => return Some('\n'),
        'r' => return Some('\r'),
        't' => return Some('\t'),
        other => return Some(other),
    };
    char::from_u32(u32::from_str_radix(&chars.take(digits).collect::<String>(), 16).ok()?)
}
