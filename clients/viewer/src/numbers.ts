/** Small helpers for numbers and vectors. Vectors are plain arrays, so they stay float64. */

export type Vec3 = [number, number, number];
export type Interval = [low: number, high: number];

export const vec3 = (at: (axis: number) => number): Vec3 => [at(0), at(1), at(2)];
export const dot = (a: Vec3, b: Vec3) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
export const clamp = (x: number, low: number, high: number) => Math.max(low, Math.min(high, x));

/** A quantile of the finite values. The result is undefined if there are none. */
export function quantile(values: ArrayLike<number>, fraction: number): number {
  const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
  return sorted[Math.round(fraction * (sorted.length - 1))];
}
