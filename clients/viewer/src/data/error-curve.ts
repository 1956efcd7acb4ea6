/** Converts between a prefix's length and its error, along a step's error curve. */

import type { StepInfo } from "bluerank";

interface ErrorCurveEntry {
  count: number;
  error: number;
}

export type ErrorCurve = ErrorCurveEntry[];

/** The entries of a step's error curve that improve on all before them, so it can be inverted. */
export function decreasingErrorCurve(step: StepInfo): ErrorCurve {
  const curve: ErrorCurve = [];
  for (const entry of step.error_curve ?? []) {
    const best = curve.at(-1)?.error ?? Infinity;
    if (entry.count <= step.points && entry.error > 0 && entry.error < best) curve.push(entry);
  }
  return curve;
}

/** Errors fall as a power of the count, so between two entries the curve is straight in log-log. */
function interpolate(
  before: ErrorCurveEntry,
  after: ErrorCurveEntry,
  known: "count" | "error",
  value: number,
): number {
  const unknown = known === "count" ? "error" : "count";
  const fraction = Math.log(value / before[known]) / Math.log(after[known] / before[known]);
  return before[unknown] * (after[unknown] / before[unknown]) ** fraction;
}

/** The length of the prefix that reaches an error, or of the whole step if none does. */
export function countForError(step: StepInfo, error: number): number {
  const curve = decreasingErrorCurve(step);
  const index = curve.findIndex((entry) => entry.error <= error);
  if (index < 0) return step.points;
  if (index === 0) return curve[0].count;
  return Math.round(interpolate(curve[index - 1], curve[index], "error", error));
}

/** The error of a prefix, or undefined if its length lies outside the curve. */
export function errorForCount(step: StepInfo, count: number): number | undefined {
  if (count >= step.source_points) return 0;
  const curve = decreasingErrorCurve(step);
  const index = curve.findIndex((entry) => entry.count >= count);
  if (curve[index]?.count === count) return curve[index].error;
  return index > 0 ? interpolate(curve[index - 1], curve[index], "count", count) : undefined;
}
