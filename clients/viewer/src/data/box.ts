/** Axis-aligned boxes in the data's coordinates. */

import type { Bounds } from "bluerank";

/** A box includes its minima and excludes its maxima, so a point lies in just one of two neighbours. */
export type Box = Bounds;

export function unboundedBox(dims: number): Box {
  return { min: Array(dims).fill(-Infinity), max: Array(dims).fill(Infinity) };
}

export function overlaps(a: Box, b: Box): boolean {
  return a.min.every((min, axis) => min < b.max[axis] && b.min[axis] < a.max[axis]);
}

export function encloses(outer: Box, inner: Box): boolean {
  return outer.min.every(
    (min, axis) => min <= inner.min[axis] && inner.max[axis] <= outer.max[axis],
  );
}

/** Whether two boxes touch along a whole face, so that their union is a box. */
export function shareFace(a: Box, b: Box): boolean {
  const differsIn = (axis: number) => a.min[axis] !== b.min[axis] || a.max[axis] !== b.max[axis];
  const differingAxes = [...a.min.keys()].filter(differsIn);
  if (differingAxes.length !== 1) return false;
  const [axis] = differingAxes;
  return a.max[axis] === b.min[axis] || b.max[axis] === a.min[axis];
}

/** The smallest box that encloses two boxes. */
export function enclosingBox(a: Box, b: Box): Box {
  return {
    min: a.min.map((min, axis) => Math.min(min, b.min[axis])),
    max: a.max.map((max, axis) => Math.max(max, b.max[axis])),
  };
}

/**
 * The query parameter `bbox`, which includes its maxima, for the part of a box within a step's
 * bounds. It is null if that part is empty.
 */
export function toBboxParameter(box: Box, stepBounds: Bounds): number[] | null {
  const min = box.min.map((min, axis) => Math.max(min, stepBounds.min[axis]));
  const max = box.max.map((max, axis) => Math.min(previousFloat(max), stepBounds.max[axis]));
  return min.every((min, axis) => min <= max[axis]) ? [...min, ...max] : null;
}

/** The largest float64 below a number. */
function previousFloat(number: number): number {
  if (number === 0) return -Number.MIN_VALUE;
  const float = Float64Array.of(number);
  new BigInt64Array(float.buffer)[0] += number > 0 ? -1n : 1n;
  return float[0];
}
