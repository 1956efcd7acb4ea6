/** Estimates from a step's first ranks how its points are spread, for the default size and style. */

import { readComponent } from "../data/quantities";
import { columnOf, type StepPrefix, weightsOf } from "../data/statistics";
import { quantile } from "../numbers";
import type { SceneTransform } from "./transform";

/** Each of the first `PROBE_ROWS` rows looks for its nearest neighbour among `NEIGHBOUR_ROWS`. */
const PROBE_ROWS = 256;
const NEIGHBOUR_ROWS = 1024;

export interface PointDistribution {
  /**
   * The size at which a point of weight 1 meets its neighbours on the screen. A point is drawn
   * larger by the square root of its weight, so that any prefix covers the same area.
   */
  spacing: number;
  /** Whether a few dense clumps hold most points, so that the rest would hide them. */
  isClustered: boolean;
}

export function estimateDistribution(
  sample: StepPrefix,
  transform: SceneTransform,
): PointDistribution {
  const prefix = { ...sample, count: Math.min(sample.count, NEIGHBOUR_ROWS) };
  const [x, y, z] = transform.dataAxes.map((dataAxis, axis) => {
    const coordinates = columnOf(prefix, (batch) => readComponent(batch, "position", dataAxis));
    return coordinates.map((value) => value / transform.unitLengths[axis] || 0);
  });
  const probeWeights = weightsOf(prefix).slice(0, PROBE_ROWS);
  const spacings = probeWeights.map((weight, probe) => {
    let nearestSquared = Infinity;
    for (let row = 0; row < x.length; row++) {
      const squared =
        (x[probe] - x[row]) ** 2 + (y[probe] - y[row]) ** 2 + (z[probe] - z[row]) ** 2;
      if (squared > 0 && squared < nearestSquared) nearestSquared = squared;
    }
    return Math.sqrt(nearestSquared / weight);
  });
  return {
    spacing: quantile(spacings, 0.5) ?? 0.05,
    isClustered: !transform.isFlat && quantile(spacings, 0.9) > 8 * quantile(spacings, 0.1),
  };
}
