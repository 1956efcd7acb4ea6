/** Undoes `pack`, as docs/reference/api.md specifies it. */

import { decompress } from "fzstd";
import type { Column } from "./batch.js";

const ARRAYS = {
  int8: Int8Array,
  int16: Int16Array,
  int32: Int32Array,
  int64: BigInt64Array,
  uint8: Uint8Array,
  uint16: Uint16Array,
  uint32: Uint32Array,
  uint64: BigUint64Array,
  float32: Float32Array,
  float64: Float64Array,
};

export function unpack(frame: Uint8Array, metadata: Map<string, string>): Column {
  const Values = ARRAYS[metadata.get("type") as keyof typeof ARRAYS];
  const [width, components] = [Values.BYTES_PER_ELEMENT, Number(metadata.get("components") ?? 1)];
  const data = decompress(frame);
  const spacings = new DataView(data.buffer, data.byteOffset);
  const planes = new Int8Array(data.buffer, data.byteOffset, data.length).subarray(8 * components);
  const rows = planes.length / components / (1 + width);
  const valid = new Uint8Array(rows * components);
  const bytes = new Uint8Array(valid.length * width);
  const values = new Values(bytes.buffer);
  const whole = new DataView(bytes.buffer);
  for (let component = 0; component < components; component++) {
    const start = component * (1 + width) * rows;
    const spacing = spacings.getFloat64(8 * component, true);
    // Summing byte by byte serves every width, without BigInt.
    const sum = new Uint8Array(width);
    for (let row = 0, slot = component; row < rows; row++, slot += components) {
      valid[slot] = planes[start + row];
      for (let byte = 0, carry = 0; byte < width; byte++, carry >>= 8) {
        carry += sum[byte] + planes[start + (1 + byte) * rows + row];
        bytes[slot * width + byte] = sum[byte] = carry;
      }
      if (spacing === 0) continue;
      const high = whole.getInt32((slot + 1) * width - 4, true);
      const multiple = width === 4 ? high : high * 2 ** 32 + whole.getUint32(slot * width, true);
      values[slot] = multiple * spacing;
    }
  }
  return { values, components, valid: valid.includes(0) ? valid : undefined };
}
