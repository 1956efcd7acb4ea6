import type { Interval } from "./numbers";

/** A linear or logarithmic map from a range of values to fractions, 0 at one end and 1 at the other. */
export class ValueScale {
  private readonly start: number;
  private readonly span: number;

  constructor(
    readonly range: Interval,
    readonly isLog: boolean,
  ) {
    const [start, end] = isLog ? range.map(Math.log) : range;
    this.start = start;
    this.span = end - start;
  }

  /** The result is below 0 or above 1 for a value outside the range. */
  fractionOf(value: number): number {
    const transformed = this.isLog ? Math.log(Math.max(value, 0)) : value;
    return (transformed - this.start) / this.span;
  }

  valueAt(fraction: number): number {
    const transformed = this.start + fraction * this.span;
    return this.isLog ? Math.exp(transformed) : transformed;
  }
}
