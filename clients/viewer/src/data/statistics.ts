/** Statistics of a step, estimated from a prefix. A row counts as the source points it stands for. */

import { weigher } from "bluerank";
import { type Interval, quantile } from "../numbers";
import { type Quantity, readComponent } from "./quantities";
import type { StepCache } from "./step-cache";

/** The first `count` ranks of a step, all of which are loaded. */
export interface StepPrefix {
  cache: StepCache;
  count: number;
}

/** A column of a prefix. All columns of one prefix have their rows in the same order. */
export function columnOf({ cache, count }: StepPrefix, read: Quantity["read"]): Float64Array {
  const parts = cache.batchesOfPrefix(count);
  const column = new Float64Array(parts.reduce((sum, { rows }) => sum + rows, 0));
  let offset = 0;
  for (const { batch, rows } of parts) {
    column.set(read(batch).subarray(0, rows), offset);
    offset += rows;
  }
  return column;
}

/** How many source points each row of a prefix stands for. */
export function weightsOf(prefix: StepPrefix): Float64Array {
  const weigh = weigher(prefix.cache.step, prefix.count);
  const importances = columnOf(prefix, (batch) => readComponent(batch, "_importance", 0));
  const minWeights = columnOf(prefix, (batch) => readComponent(batch, "_min_weight", 0));
  // A column that the step lacks reads as NaN.
  return importances.map((importance, row) => Math.max(weigh(importance), minWeights[row] || 0));
}

/**
 * The range of the values without a fraction `tail` at each end, or their full range if that
 * leaves only one value. It is undefined if the values do not vary.
 */
export function trimmedRange(values: Float64Array, tail: number): Interval | undefined {
  const range: Interval = [quantile(values, tail), quantile(values, 1 - tail)];
  if (range[0] < range[1]) return range;
  return tail > 0 ? trimmedRange(values, 0) : undefined;
}

export interface HistogramAxis {
  quantity: Quantity;
  /** Where a value lies along the axis. Values that give less than 0 or over 1 are left out. */
  fractionOf(value: number): number;
}

/** The weight in each cell of a grid with `bins` cells along each axis, the first axis fastest. */
export function weightedHistogram(
  prefix: StepPrefix,
  axes: HistogramAxis[],
  bins: number,
): Float64Array {
  const weights = weightsOf(prefix);
  const cellOfRow = new Float64Array(weights.length);
  for (const [index, axis] of axes.entries()) {
    columnOf(prefix, axis.quantity.read).forEach((value, row) => {
      const fraction = axis.fractionOf(value);
      const isInside = fraction >= 0 && fraction <= 1;
      const bin = isInside ? Math.min(bins - 1, Math.floor(fraction * bins)) : Number.NaN;
      cellOfRow[row] += bin * bins ** index;
    });
  }
  const sums = new Float64Array(bins ** axes.length);
  cellOfRow.forEach((cell, row) => {
    if (!Number.isNaN(cell)) sums[cell] += weights[row];
  });
  return sums;
}
