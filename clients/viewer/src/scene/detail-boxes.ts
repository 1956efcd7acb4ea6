/** Where a zoomed view gets more points: nested boxes around the camera's target. */

import type { Box } from "../data/box";
import type { StepPrefix } from "../data/statistics";
import type { BoxPrefix } from "../data/step-cache";
import { clamp, type Vec3, vec3 } from "../numbers";
import type { Projection } from "./camera";
import type { SceneTransform } from "./transform";

/** In perspective, the far parts of the view lie in wider boxes, which get fewer ranks. */
export const MAX_DETAIL_BOXES = 4;
/** How many times wider each box is than the next one inside it. */
const WIDTH_RATIO = 3;
/** How many rows are read to estimate which fraction of a step lies in a box. */
const MAX_PROBE_ROWS = 1 << 15;

export interface DetailBox {
  /** The centre and half the sides of the box that is drawn, in scene coordinates. */
  centre: Vec3;
  halfSize: Vec3;
  /** The box that is loaded: a little larger, and in the data's coordinates. */
  box: Box;
  /** Within the box, ranks are shown up to this multiple of the step's point count. */
  countFactor: number;
}

/** A detail box, with the rank below which its rows are shown. */
export type DetailPrefix = DetailBox & BoxPrefix;

/** The fraction of a detail box, from its faces inwards, over which its extra points fade in. */
export const fadeFractionOf = (transform: SceneTransform) => (transform.isFlat ? 0.05 : 0.4);

/** The boxes for a camera, the outermost first. Each shows about as many rows as the whole step. */
export function detailBoxesFor(
  projection: Projection,
  transform: SceneTransform,
  prefix: StepPrefix,
): DetailBox[] {
  const halfWidth = projection.viewport.width / 2 / projection.pixelsPerUnit;
  const halfHeight = projection.viewport.height / 2 / projection.pixelsPerUnit;
  const radius = 1.15 * Math.hypot(halfWidth, halfHeight);
  const innermostHalfSize: Vec3 = transform.isFlat
    ? [1.1 * halfWidth, 1.1 * halfHeight, 1]
    : [radius, radius, radius];
  const centre = projection.camera.target;
  const maxBoxes = transform.isFlat ? 1 : MAX_DETAIL_BOXES;
  const boxes: DetailBox[] = [];
  for (let level = 0; level < maxBoxes; level++) {
    const halfSize = vec3((axis) => innermostHalfSize[axis] * WIDTH_RATIO ** level);
    const box = snapToGrid(centre, halfSize, transform, prefix.cache.wholeSpace);
    // The factor is the nearest power of two for the innermost box, and half that for the others.
    const rounding = level === 0 ? 0.5 : -0.5;
    const countFactor = 2 ** Math.floor(-Math.log2(fractionInside(box, prefix)) + rounding);
    if (countFactor < 2) break;
    boxes.unshift({ centre, halfSize, box, countFactor });
  }
  return boxes;
}

/**
 * Widens a box to a grid, in the data's coordinates. Nearby cameras then request the same boxes,
 * which keeps the loaded regions few. A face beyond the data stays at infinity.
 */
function snapToGrid(centre: Vec3, halfSize: Vec3, transform: SceneTransform, wholeSpace: Box): Box {
  const box = { min: [...wholeSpace.min], max: [...wholeSpace.max] };
  for (let axis = 0; axis < (transform.isFlat ? 2 : 3); axis++) {
    const cellSize = 2 ** Math.floor(Math.log2(halfSize[axis] / 3));
    const low = Math.floor((centre[axis] - halfSize[axis]) / cellSize) * cellSize;
    const high = Math.ceil((centre[axis] + halfSize[axis]) / cellSize) * cellSize;
    const dataAxis = transform.dataAxes[axis];
    if (low > transform.min[axis]) box.min[dataAxis] = transform.toData(axis, low);
    if (high < transform.max[axis]) box.max[dataAxis] = transform.toData(axis, high);
  }
  return box;
}

/** An estimate of the fraction of a step's rows that lie in a box. It is never 0. */
function fractionInside({ min, max }: Box, { cache, count }: StepPrefix): number {
  const probedRows = Math.min(count, MAX_PROBE_ROWS);
  let rowsInside = 0;
  for (const { batch, rows } of cache.batchesOfPrefix(probedRows)) {
    const { values, components } = batch.columns.position;
    for (let offset = 0; offset < rows * components; offset += components) {
      const isInside = min.every(
        (low, axis) => low <= values[offset + axis] && values[offset + axis] < max[axis],
      );
      if (isInside) rowsInside++;
    }
  }
  return Math.max(rowsInside, 1) / Math.max(probedRows, 1);
}

/** The rank below which rows are drawn at a point of the scene. `points.vert.glsl` does the same. */
export function rankLimitAt(
  point: Vec3,
  count: number,
  details: DetailPrefix[],
  fadeFraction: number,
): number {
  let limit = count;
  for (const { centre, halfSize, to } of details) {
    const offsets = vec3((axis) => Math.abs(point[axis] - centre[axis]) / halfSize[axis]);
    const blend = clamp((1 - Math.max(...offsets)) / fadeFraction, 0, 1);
    limit *= Math.max(1, to / limit) ** blend;
  }
  return limit;
}
