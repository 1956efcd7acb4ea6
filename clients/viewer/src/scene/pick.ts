/** Finds the drawn points under a pixel. `x` and `y` are pixels right of and above the centre. */

import type { Colourizer } from "../colour/colourizers";
import { countRowsBelow, type LoadedBatch } from "../data/step-cache";
import { quantile, type Vec3 } from "../numbers";
import type { VisibleRows } from "../step-loader";
import type { Projection } from "./camera";
import { fadeFractionOf, rankLimitAt } from "./detail-boxes";
import type { SceneTransform } from "./transform";

/** How far a click may miss a point. */
const TOLERANCE_PIXELS = 14;
/** About how many rows are enough to find the depth under a pixel. */
const MAX_DEPTH_PROBE_ROWS = 100_000;

export interface PointHit {
  batch: LoadedBatch;
  row: number;
  /** The distance on the screen between the point and the pixel. */
  missPixels: number;
  /** The point's depth, in units of the target's. */
  depth: number;
  /** The rank below which rows are drawn around the point. */
  rankLimit: number;
}

/** The parts of a scene that decide where points appear on the screen. */
export interface PickableScene {
  rows: VisibleRows;
  transform: SceneTransform;
  projection: Projection;
  colourize: Colourizer;
}

/** The drawn points near a pixel, among the first `rankFraction` of the ranks. */
function hitsNear(scene: PickableScene, x: number, y: number, rankFraction = 1): PointHit[] {
  const { transform, projection, colourize } = scene;
  const { cache, count, details } = scene.rows;
  const hits: PointHit[] = [];
  const to = rankFraction * Math.max(count, ...details.map((detail) => detail.to));
  for (const batch of cache.batches) {
    const rows = countRowsBelow(batch, to);
    const { values, components } = batch.columns.position;
    const points = transform.positionsToScene(values.subarray(0, rows * components), components);
    let colours: Uint8Array | undefined;
    for (let row = 0; row < rows; row++) {
      const point: Vec3 = [points[3 * row], points[3 * row + 1], points[3 * row + 2]];
      const [right, up, depth] = projection.project(point);
      const isFar = Math.abs(right - x) > TOLERANCE_PIXELS || Math.abs(up - y) > TOLERANCE_PIXELS;
      if (depth <= 0 || isFar) continue;
      colours ??= colourize(batch);
      const isHidden = colours[4 * row + 3] === 0;
      const rankLimit = rankLimitAt(point, count, details, fadeFractionOf(transform));
      if (batch.ranks[row] >= rankLimit || isHidden) continue;
      hits.push({ batch, row, depth, rankLimit, missPixels: Math.hypot(right - x, up - y) });
    }
  }
  return hits;
}

/** The frontmost point whose disc covers the pixel, or else the one that misses it least. */
export function pickPoint(
  scene: PickableScene,
  x: number,
  y: number,
  radiusOf: (hit: PointHit) => number,
): PointHit | undefined {
  const hits = hitsNear(scene, x, y).sort((a, b) => a.missPixels - b.missPixels);
  const covering = hits.filter((hit) => hit.missPixels <= radiusOf(hit));
  return covering.sort((a, b) => a.depth - b.depth).at(0) ?? hits.at(0);
}

/** The depth of what is seen around a pixel. It is a quantile, to ignore a stray point in front. */
export function depthAt(scene: PickableScene, x: number, y: number): number {
  if (scene.transform.isFlat) return 1;
  const hits = hitsNear(scene, x, y, Math.min(1, MAX_DEPTH_PROBE_ROWS / scene.rows.count));
  const depths = hits.map((hit) => hit.depth);
  return quantile(depths, 0.3) ?? 1;
}
