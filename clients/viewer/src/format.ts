/** Numbers as text. `Intl` is avoided, because its first use would delay the first picture. */

import { clamp, type Interval } from "./numbers";

/** A count with separators, such as 1,234,567. */
export const formatCount = (count: number) => count.toFixed().replace(/\B(?=(\d{3})+$)/g, ",");

/** A count with a suffix, such as 1.23M. */
export function formatCompactCount(count: number): string {
  const thousands = clamp(Math.floor(Math.log10(count) / 3), 0, 4);
  return formatNumber(count / 1000 ** thousands) + ["", "K", "M", "B", "T"][thousands];
}

/** A number to `digits` significant digits, with an exponent only if it is very small or large. */
export function formatNumber(value: number, digits = 3): string {
  const rounded = Number(value.toPrecision(clamp(digits, 1, 17)));
  const size = Math.abs(rounded);
  const isPlain = size === 0 || (size >= 1e-3 && size < 10 ** Math.max(6, digits));
  return isPlain ? String(rounded) : rounded.toExponential().replace("+", "");
}

/** How many significant digits tell apart the values in an interval, which may be far from 0. */
export function significantDigitsFor([low, high]: Interval): number {
  const ratio = Math.max(Math.abs(low), Math.abs(high)) / (high - low);
  return Number.isFinite(ratio) ? 3 + Math.max(0, Math.round(Math.log10(ratio))) : 3;
}
