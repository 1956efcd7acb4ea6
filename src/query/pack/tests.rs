//! Seeded property tests, through a decoder that follows "Packed rows" in `docs/reference/api.md`
//! and shares no code with the packer.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{
    Array, ArrayRef, FixedSizeListArray, Float32Array, Float64Array, Int64Array, RecordBatch,
    StringArray, UInt32Array, UInt64Array,
};
use arrow_buffer::NullBuffer;
use arrow_cast::cast;
use arrow_schema::{DataType, Field};

use super::Packing;

const SEEDS: Range<u64> = 0..200;

/// SplitMix64.
struct CaseRng(u64);

impl CaseRng {
    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let x = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        x ^ (x >> 31)
    }

    fn below(&mut self, end: u64) -> u64 {
        self.bits() % end
    }

    /// Floats of any scale that `f32` holds, in a range that may lie far from 0.
    fn floats(&mut self, count: usize) -> Vec<f64> {
        let scale = 10f64.powi(self.below(50) as i32 - 25);
        let offset = [-0.5, 0.0, -3.0, 1e3, -1e7][self.below(5) as usize];
        (0..count).map(|_| scale * (offset + self.bits() as f64 / u64::MAX as f64)).collect()
    }

    /// About one value in four is null.
    fn nulls(&mut self, count: usize) -> NullBuffer {
        (0..count).map(|_| self.below(4) > 0).collect()
    }
}

/// One component of a decoded column.
struct DecodedComponent {
    spacing: f64,
    /// The bytes of the column's type.
    width: usize,
    /// Each row's integer, sign-extended from `width`, or `None` for a null.
    integers: Vec<Option<i64>>,
}

impl DecodedComponent {
    fn floats(&self) -> Vec<Option<f64>> {
        let float = |integer: i64| match (self.spacing, self.width) {
            (0.0, 4) => f64::from(f32::from_bits(integer as u32)),
            (0.0, _) => f64::from_bits(integer as u64),
            (spacing, 4) => f64::from((integer as f64 * spacing) as f32),
            (spacing, _) => integer as f64 * spacing,
        };
        self.integers.iter().map(|integer| integer.map(float)).collect()
    }
}

fn decode(frame: &[u8], components: usize, width: usize) -> Vec<DecodedComponent> {
    let bytes = zstd::decode_all(frame).unwrap();
    let (spacings, planes) = bytes.split_at(8 * components);
    let rows = planes.len() / (components * (1 + width));
    assert_eq!(planes.len(), rows * components * (1 + width));
    let unused_bits = 64 - 8 * width;
    let mut decoded = Vec::new();
    for (component, spacing) in spacings.chunks(8).enumerate() {
        let (present, digits) = planes[component * rows * (1 + width)..].split_at(rows);
        let mut integer = 0i64;
        let mut integers = Vec::new();
        for row in 0..rows {
            for byte in 0..width {
                let digit = i64::from(digits[byte * rows + row] as i8);
                integer = integer.wrapping_add(digit << (8 * byte));
            }
            integer = (integer << unused_bits) >> unused_bits;
            integers.push((present[row] == 1).then_some(integer));
        }
        let spacing = f64::from_le_bytes(spacing.try_into().unwrap());
        decoded.push(DecodedComponent { spacing, width, integers });
    }
    decoded
}

fn round_trip(bits: u64, name: &str, values: &ArrayRef) -> Vec<DecodedComponent> {
    let field = Field::new(name, values.data_type().clone(), true);
    let frame = Packing { bits }.column(&field, values).unwrap().unwrap();
    match values.data_type() {
        DataType::FixedSizeList(item, size) => {
            decode(&frame, *size as usize, item.data_type().primitive_width().unwrap())
        }
        scalar => decode(&frame, 1, scalar.primitive_width().unwrap()),
    }
}

/// The values as `float32` for an even seed, and as `float64` for an odd one.
fn float_column(seed: u64, values: Vec<f64>, nulls: Option<NullBuffer>) -> ArrayRef {
    let data_type = if seed.is_multiple_of(2) { DataType::Float32 } else { DataType::Float64 };
    cast(&Float64Array::new(values.into(), nulls), &data_type).unwrap()
}

fn as_f64(values: &ArrayRef) -> Vec<Option<f64>> {
    cast(values, &DataType::Float64).unwrap().as_primitive::<Float64Type>().iter().collect()
}

fn float_bits(values: &[Option<f64>]) -> Vec<Option<u64>> {
    values.iter().map(|value| value.map(f64::to_bits)).collect()
}

fn vectors(components: ArrayRef, size: i32, nulls: Option<NullBuffer>) -> ArrayRef {
    let item = Arc::new(Field::new_list_field(components.data_type().clone(), true));
    Arc::new(FixedSizeListArray::new(item, size, components, nulls))
}

/// Nulls must stay nulls, and a value must be off by less than 2^-bits of the values' range.
fn assert_within_bound(sent: &[Option<f64>], decoded: &DecodedComponent, bits: u64, seed: u64) {
    let min = sent.iter().flatten().copied().fold(f64::MAX, f64::min);
    let max = sent.iter().flatten().copied().fold(f64::MIN, f64::max);
    let bound = (max - min) / (1u64 << bits) as f64;
    assert_eq!(sent.len(), decoded.integers.len(), "seed {seed}");
    for (sent, received) in sent.iter().zip(decoded.floats()) {
        let is_close = sent.zip(received).is_some_and(|(a, b)| (a - b).abs() < bound);
        assert!(*sent == received || is_close, "seed {seed}: {sent:?} became {received:?}");
    }
}

#[test]
fn floats_keep_their_nulls_and_the_error_bound() {
    let mut rounded = 0;
    for seed in SEEDS {
        let mut rng = CaseRng(seed);
        let rows = rng.below(200) as usize;
        let bits = 1 + rng.below(Packing::MAX_BITS);
        // Batches are slices of a chunk, so the column starts within its buffers.
        let values =
            float_column(seed, rng.floats(rows + 3), Some(rng.nulls(rows + 3))).slice(3, rows);
        let decoded = &round_trip(bits, "value", &values)[0];
        assert_within_bound(&as_f64(&values), decoded, bits, seed);
        rounded += u64::from(decoded.spacing > 0.0);
    }
    assert!(rounded > SEEDS.end / 2, "only {rounded} columns were rounded");
}

#[test]
fn each_component_has_its_own_range_and_a_null_vector_has_null_components() {
    for seed in SEEDS {
        let mut rng = CaseRng(seed);
        let rows = 1 + rng.below(100) as usize;
        let bits = 1 + rng.below(Packing::MAX_BITS);
        let axes = [(); 3].map(|()| rng.floats(rows));
        let interleaved = (0..3 * rows).map(|slot| axes[slot % 3][slot / 3]).collect();
        let components = float_column(seed, interleaved, Some(rng.nulls(3 * rows)));
        let flat = as_f64(&components);
        let values = vectors(components, 3, Some(rng.nulls(rows)));
        for (axis, decoded) in round_trip(bits, "velocity", &values).iter().enumerate() {
            let sent: Vec<_> = (0..rows)
                .map(|row| flat[3 * row + axis].filter(|_| values.is_valid(row)))
                .collect();
            assert_within_bound(&sent, decoded, bits, seed);
        }
    }
}

#[test]
fn integers_of_every_width_stay_exact() {
    use DataType::*;
    for seed in SEEDS {
        let mut rng = CaseRng(seed);
        let data_type =
            &[Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64][seed as usize % 8];
        let unused_bits = 64 - 8 * data_type.primitive_width().unwrap();
        let extremes = [i64::MIN, i64::MAX, -1, 0, i64::MIN];
        let random = (0..60).map(|_| rng.bits() as i64 >> rng.below(64));
        let integers: Vec<_> = random.chain(extremes).map(|bits| bits >> unused_bits).collect();
        let signed = Int64Array::new(integers.into(), Some(rng.nulls(65)));
        let values = if data_type.is_signed_integer() {
            cast(&signed, data_type)
        } else {
            let same_bits: UInt64Array = signed.unary(|n| (n as u64) << unused_bits >> unused_bits);
            cast(&same_bits, data_type)
        };
        let decoded = &round_trip(1 + rng.below(8), "id", &values.unwrap())[0];
        assert_eq!(decoded.spacing, 0.0, "seed {seed}");
        assert_eq!(decoded.integers, signed.iter().collect::<Vec<_>>(), "seed {seed}");
    }
}

#[test]
fn a_value_that_is_not_finite_keeps_its_component_exact() {
    for seed in SEEDS {
        let mut rng = CaseRng(seed);
        let mut floats = rng.floats(50);
        floats[rng.below(50) as usize] =
            [f64::NAN, f64::INFINITY, f64::NEG_INFINITY][seed as usize % 3];
        let values = float_column(seed, floats, None);
        let decoded = round_trip(4, "value", &values)[0].floats();
        assert_eq!(float_bits(&decoded), float_bits(&as_f64(&values)), "seed {seed}");
    }
}

#[test]
fn floats_at_the_ends_of_their_type_keep_the_error_bound() {
    let singles = [[f32::MIN, f32::MAX], [0.0, f32::MAX], [0.0, 1e-44], [1.0, 1.0 + f32::EPSILON]];
    let doubles = [[f64::MIN, f64::MAX], [0.0, f64::MAX], [0.0, 1e-322], [1.0, 1.0 + f64::EPSILON]];
    for (single, double) in singles.into_iter().zip(doubles) {
        let columns: [ArrayRef; 2] = [
            Arc::new(Float32Array::from(single.to_vec())),
            Arc::new(Float64Array::from(double.to_vec())),
        ];
        for values in columns {
            for bits in 1..=Packing::MAX_BITS {
                assert_within_bound(
                    &as_f64(&values),
                    &round_trip(bits, "value", &values)[0],
                    bits,
                    0,
                );
            }
        }
    }
}

#[test]
fn importance_and_weight_stay_exact() {
    for (seed, name) in [(0, "_importance"), (1, "_weight")] {
        let values = float_column(seed, (1..50).map(|n| 1.0 / f64::from(n)).collect(), None);
        assert_eq!(round_trip(2, name, &values)[0].floats(), as_f64(&values));
    }
}

#[test]
fn a_batch_keeps_each_row_together() {
    for seed in 0..20 {
        let mut rng = CaseRng(seed);
        let rows = 1 + rng.below(300) as u32;
        let coordinates = float_column(0, rng.floats(2 * rows as usize), None);
        let labels = StringArray::from_iter_values((0..rows).map(|row| row.to_string()));
        let batch = RecordBatch::try_from_iter([
            ("position", vectors(coordinates.clone(), 2, None)),
            ("row", Arc::new(UInt32Array::from_iter_values(0..rows))),
            ("label", Arc::new(labels)),
        ]);
        let packed = Packing { bits: 12 }.batch(&batch.unwrap()).unwrap();
        assert_eq!(packed.num_rows(), 1);
        let metadata = packed.schema_ref().field(0).metadata();
        assert_eq!(metadata.get("type").unwrap(), "float32");
        assert_eq!(metadata.get("components").unwrap(), "2");

        let frame = |column: usize| packed.column(column).as_binary::<i32>().value(0);
        let decoded_rows = decode(frame(1), 1, 4).remove(0).integers;
        let mut order: Vec<_> = decoded_rows.iter().map(|row| row.unwrap() as usize).collect();
        let coordinates = coordinates.as_primitive::<Float32Type>();
        for (axis, decoded) in decode(frame(0), 2, 4).iter().enumerate() {
            let sent: Vec<_> =
                order.iter().map(|row| Some(coordinates.value(2 * row + axis).into())).collect();
            assert_within_bound(&sent, decoded, 12, seed);
        }
        let labels = packed.column(2).as_list::<i32>().value(0);
        let labels =
            labels.as_string::<i32>().iter().map(|label| label.unwrap().parse::<usize>().unwrap());
        assert_eq!(labels.collect::<Vec<_>>(), order, "seed {seed}");
        order.sort_unstable();
        assert_eq!(order, Vec::from_iter(0..rows as usize), "seed {seed}");
    }
}
