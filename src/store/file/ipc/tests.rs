//! Seeded property tests. Batches of random types, nulls, nesting and slices go through each
//! operation on a message, and Arrow's own stream reader must give back the same values.

use std::sync::Arc;

use arrow_array::*;
use arrow_buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{Field, FieldRef, Fields, UnionFields};

use super::*;

const CASES: u64 = 300;

/// Draws a test case from the BLAKE3 output stream of a seed.
struct CaseGenerator(blake3::OutputReader);

impl CaseGenerator {
    fn new(seed: u64) -> Self {
        Self(blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof())
    }

    fn below(&mut self, limit: usize) -> usize {
        let mut bytes = [0; 4];
        self.0.fill(&mut bytes);
        u32::from_le_bytes(bytes) as usize % limit
    }

    fn numbers(&mut self, count: usize, limit: usize) -> Vec<usize> {
        (0..count).map(|_| self.below(limit)).collect()
    }

    /// No validity buffer, only nulls, or some nulls.
    fn nulls(&mut self, length: usize) -> Option<NullBuffer> {
        match self.below(5) {
            0 | 1 => None,
            2 => Some(NullBuffer::new_null(length)),
            _ => Some(self.numbers(length, 4).iter().map(|&number| number > 0).collect()),
        }
    }

    /// A slice of a longer array, so that there are offsets at every depth.
    fn array(&mut self, length: usize, depth: usize) -> ArrayRef {
        let offset = self.below(2) * self.below(11);
        let whole_length = offset + length + self.below(3);
        let whole = if depth > 0 && self.below(2) == 0 {
            self.nested_array(whole_length, depth - 1)
        } else {
            self.flat_array(whole_length)
        };
        whole.slice(offset, length)
    }

    fn flat_array(&mut self, length: usize) -> ArrayRef {
        let nulls = self.nulls(length);
        let numbers = self.numbers(length, 1 << 20).into_iter();
        let texts = numbers.clone().map(|number| "é".repeat(number % 7));
        let offsets = texts.clone().map(|text| text.len());
        let text_bytes = Buffer::from_vec(texts.clone().collect::<String>().into_bytes());
        match self.below(8) {
            0 => Arc::new(NullArray::new(length)),
            1 => Arc::new(BooleanArray::new(numbers.map(|n| n % 2 == 0).collect(), nulls)),
            2 => Arc::new(Int8Array::new(numbers.map(|n| n as i8).collect(), nulls)),
            3 => Arc::new(Float64Array::new(numbers.map(|n| n as f64 / 7.0).collect(), nulls)),
            4 => Arc::new(Decimal128Array::new(numbers.map(|n| n as i128).collect(), nulls)),
            5 => Arc::new(StringArray::new(OffsetBuffer::from_lengths(offsets), text_bytes, nulls)),
            6 => {
                let offsets = OffsetBuffer::from_lengths(offsets);
                Arc::new(LargeBinaryArray::new(offsets, text_bytes, nulls))
            }
            _ => {
                let bytes: Vec<u8> = numbers.flat_map(|n| [n as u8, (n >> 8) as u8, 7]).collect();
                Arc::new(FixedSizeBinaryArray::new(3, Buffer::from_vec(bytes), nulls))
            }
        }
    }

    fn nested_array(&mut self, length: usize, depth: usize) -> ArrayRef {
        let nulls = self.nulls(length);
        let list_lengths = self.numbers(length, 4);
        let item_count = list_lengths.iter().sum();
        match self.below(7) {
            0 => {
                let items = self.array(item_count, depth);
                let offsets = OffsetBuffer::from_lengths(list_lengths);
                Arc::new(ListArray::new(field_for("item", &items), offsets, items, nulls))
            }
            1 => {
                let items = self.array(item_count, depth);
                let offsets = OffsetBuffer::from_lengths(list_lengths);
                Arc::new(LargeListArray::new(field_for("item", &items), offsets, items, nulls))
            }
            2 => {
                let items = self.array(3 * length, depth);
                Arc::new(FixedSizeListArray::new(field_for("item", &items), 3, items, nulls))
            }
            3 => {
                let members = vec![self.array(length, depth), self.array(length, depth)];
                Arc::new(StructArray::new(fields_for(&members), members, nulls))
            }
            4 => {
                let keys: ArrayRef = Arc::new(Int32Array::from_iter_values(0..item_count as i32));
                let values = self.array(item_count, depth);
                let key_field = Arc::new(Field::new("key", DataType::Int32, false));
                let entries = StructArray::from(vec![
                    (key_field, keys),
                    (field_for("value", &values), values),
                ]);
                let field = Arc::new(Field::new("entries", entries.data_type().clone(), false));
                let offsets = OffsetBuffer::from_lengths(list_lengths);
                Arc::new(MapArray::new(field, offsets, entries, nulls, false))
            }
            kind => {
                let members = vec![self.array(length, depth), self.array(length, depth)];
                let fields = UnionFields::try_new([0, 1], fields_for(&members).iter().cloned());
                let type_ids = self.numbers(length, 2).iter().map(|&id| id as i8).collect();
                let dense_offsets = (kind == 5).then(|| (0..length as i32).collect());
                let union = UnionArray::try_new(fields.unwrap(), type_ids, dense_offsets, members);
                Arc::new(union.unwrap())
            }
        }
    }

    /// A slice of a batch. A few batches are long enough to be inflated in several pieces.
    fn batch(&mut self) -> RecordBatch {
        let rows = if self.below(30) == 0 { 3000 } else { self.below(40) };
        let columns: Vec<_> = (0..1 + self.below(5)).map(|_| self.array(rows, 3)).collect();
        let schema = Arc::new(Schema::new(fields_for(&columns)));
        let batch = RecordBatch::try_new(schema, columns).unwrap();
        let start = self.below(rows / 2 + 1);
        let end = rows - self.below(rows / 2 + 1);
        // Arrow would encode a slice of a union with all its batch's values.
        if format!("{:?}", batch.schema()).contains("Union") {
            let rows = arrow_array::UInt32Array::from_iter_values(start as u32..end as u32);
            return crate::model::take_batch(&batch, &rows).unwrap();
        }
        batch.slice(start, end - start)
    }

    /// Some columns in any order, perhaps with repeats.
    fn selection(&mut self, batch: &RecordBatch) -> Vec<usize> {
        let count = 1 + self.below(batch.num_columns() + 1);
        self.numbers(count, batch.num_columns())
    }
}

fn field_for(name: &str, values: &ArrayRef) -> FieldRef {
    Arc::new(Field::new(name, values.data_type().clone(), true))
}

fn fields_for(columns: &[ArrayRef]) -> Fields {
    columns.iter().enumerate().map(|(i, values)| field_for(&format!("f{i}"), values)).collect()
}

/// Asserts that Arrow reads a stream with this message twice as `expected` twice. The second copy
/// is found only if the first has exactly the length that its header states.
#[track_caller]
fn assert_arrow_reads(pieces: &[Bytes], expected: &RecordBatch, seed: u64) {
    let message = pieces.concat();
    assert_eq!(message.len() % 8, 0, "seed {seed}");
    let schema = schema_message(expected.schema_ref()).unwrap();
    let stream = [&schema[..], &message, &message, END_OF_STREAM].concat();
    let batches: Result<Vec<_>, _> = StreamReader::try_new(&stream[..], None).unwrap().collect();
    let batches = batches.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    assert_eq!(batches, [expected.clone(), expected.clone()], "seed {seed}");
}

fn select(message: &BatchMessage, schema: &Schema, columns: &[usize]) -> BatchMessage {
    let spans = ColumnSpan::of_columns(schema);
    message.select(columns.iter().map(|&column| &spans[column])).unwrap()
}

/// The message as a reader of a step's file gets it: written out, and parsed again.
fn stored(message: &BatchMessage) -> BatchMessage {
    BatchMessage::parse(message.pieces().concat().into()).unwrap()
}

#[test]
fn an_encoded_batch_reads_back_with_and_without_compression() {
    for seed in 0..CASES {
        let batch = CaseGenerator::new(seed).batch();
        let uncompressed = BatchMessage::encode(&batch).unwrap();
        for message in [uncompressed.compress().unwrap(), uncompressed] {
            let pieces = message.pieces();
            assert_arrow_reads(&pieces, &batch, seed);
            assert_eq!(message.body_length(), pieces[1..].concat().len(), "seed {seed}");
            assert_eq!(stored(&message).row_count(), batch.num_rows() as u64, "seed {seed}");
            assert_eq!(stored(&message).decode(batch.schema()).unwrap(), batch, "seed {seed}");
        }
    }
}

#[test]
fn selected_columns_equal_arrows_projection() {
    for seed in 0..CASES {
        let mut generator = CaseGenerator::new(seed);
        let batch = generator.batch();
        let columns = generator.selection(&batch);
        let expected = batch.project(&columns).unwrap();
        let uncompressed = BatchMessage::encode(&batch).unwrap();
        for message in [uncompressed.compress().unwrap(), uncompressed] {
            let selected = select(&stored(&message), batch.schema_ref(), &columns);
            assert_arrow_reads(&selected.pieces(), &expected, seed);
            assert_eq!(selected.decode(expected.schema()).unwrap(), expected, "seed {seed}");
        }
    }
}

#[test]
fn inflating_at_once_or_piece_by_piece_gives_the_bytes_before_compression() {
    let mut max_piece_count = 0;
    for seed in 0..CASES {
        let mut generator = CaseGenerator::new(seed);
        let batch = generator.batch();
        let columns = generator.selection(&batch);
        let whole = BatchMessage::encode(&batch).unwrap();
        let uncompressed = select(&whole, batch.schema_ref(), &columns).pieces().concat();
        let compressed = select(&stored(&whole.compress().unwrap()), batch.schema_ref(), &columns);

        let at_once = compressed.inflate(Bytes::from).unwrap().pieces();
        let by_pieces: Vec<_> = compressed.inflated().unwrap().map(Result::unwrap).collect();
        assert_arrow_reads(&by_pieces, &batch.project(&columns).unwrap(), seed);
        assert!(at_once.concat() == uncompressed, "seed {seed}");
        assert!(by_pieces.concat() == uncompressed, "seed {seed}");
        max_piece_count = max_piece_count.max(by_pieces.len());
    }
    assert!(max_piece_count > 2, "no case was long enough to be inflated in pieces");
}

#[test]
fn a_message_from_arrows_writer_is_parsed_whatever_its_alignment() {
    for seed in 0..CASES {
        let mut generator = CaseGenerator::new(seed);
        let batch = generator.batch();
        let columns = generator.selection(&batch);
        // By default, Arrow's writer aligns buffers to 64 bytes.
        let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref()).unwrap();
        let schema_length = writer.get_ref().len();
        writer.write(&batch).unwrap();
        let message = Bytes::copy_from_slice(&writer.get_ref()[schema_length..]);
        let selected = select(&BatchMessage::parse(message).unwrap(), batch.schema_ref(), &columns);
        assert_arrow_reads(&selected.pieces(), &batch.project(&columns).unwrap(), seed);
    }
}

#[test]
fn a_message_that_is_cut_short_is_an_error() {
    for seed in 0..CASES {
        let mut generator = CaseGenerator::new(seed);
        let pieces = BatchMessage::encode(&generator.batch()).unwrap().pieces();
        let message = Bytes::from(pieces.concat());
        for length in
            [generator.below(PREFIX_BYTES), generator.below(message.len()), message.len() - 1]
        {
            assert!(BatchMessage::parse(message.slice(..length)).is_err(), "seed {seed}, {length}");
        }
    }
}
