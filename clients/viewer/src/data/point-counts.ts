/** How many points of a step to show, by default and at most. */

import type { DatasetInfo } from "bluerank";
import { clamp } from "../numbers";
import { MEMORY_BUDGET_BYTES } from "./cached-steps";
import { ROW_OVERHEAD_BYTES } from "./step-cache";

const SINGLE_STEP_DEFAULTS = { maxPoints: 400_000, bytes: 24e6 };
/** A step of a series gets fewer points, so that it plays over a modest link. */
const SERIES_DEFAULTS = { maxPoints: 25_000, bytes: 2e6 };

/** The size of a value of a type such as `float32`. A type that names no width counts as 8 bytes. */
const bytesPerValue = (type: string) => Number(/^[a-z]+(\d+)$/.exec(type)?.[1] ?? 64) / 8;

/** An estimate: a float64 position, 8 bytes for a column that the server adds, and the fields. */
function bytesPerRow({ dims, fields }: DatasetInfo): number {
  let bytes = 8 * dims + 8;
  for (const field of fields) bytes += field.components * bytesPerValue(field.type);
  return bytes;
}

export function defaultPointCount(dataset: DatasetInfo): number {
  const { maxPoints, bytes } = dataset.steps.length > 1 ? SERIES_DEFAULTS : SINGLE_STEP_DEFAULTS;
  const roundCount = Number((bytes / bytesPerRow(dataset)).toPrecision(1));
  return clamp(roundCount, 100, maxPoints);
}

/** A prefix may take a sixth of the budget, which leaves room for the rows that zooming in adds. */
export function maxPointCount(dataset: DatasetInfo): number {
  return Math.floor(MEMORY_BUDGET_BYTES / 6 / (bytesPerRow(dataset) + ROW_OVERHEAD_BYTES));
}
