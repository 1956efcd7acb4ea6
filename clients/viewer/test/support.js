// What the property tests share: random boxes on a small grid, and a fixed seed.

import fc from "fast-check";

fc.configureGlobal({ seed: 1, numRuns: 200 });

/** Faces and points share these few coordinates, so that many points lie exactly on a face. */
const FACES = [-Infinity, -1, 0, 0.1, 2, Infinity];
/** One coordinate in each interval between the faces, so that every region holds a point. */
export const COORDINATES = [-5, -1, 0, 0.1, 2];

export const anyDims = fc.constantFrom(2, 3);

export function anyBox(dims) {
  const anySide = fc.subarray(FACES, { minLength: 2, maxLength: 2 });
  return fc.array(anySide, { minLength: dims, maxLength: dims }).map((sides) => ({
    min: sides.map(([min]) => min),
    max: sides.map(([, max]) => max),
  }));
}

/** Every position whose coordinates are among the given ones. */
export function gridPoints(dims, coordinates = COORDINATES) {
  if (dims === 0) return [[]];
  const shorter = gridPoints(dims - 1, coordinates);
  return shorter.flatMap((point) => coordinates.map((coordinate) => [...point, coordinate]));
}

/** The definition of a box: it includes its minima, and excludes its maxima. */
export const isInBox = (point, { min, max }) =>
  point.every((coordinate, axis) => min[axis] <= coordinate && coordinate < max[axis]);

/** The definition of the query parameter `bbox`: it includes both ends. */
export const isInBbox = (point, bbox) =>
  point.every((value, axis) => bbox[axis] <= value && value <= bbox[point.length + axis]);
