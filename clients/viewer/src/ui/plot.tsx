/** What the plots share: their size and their axes. Lengths are in the units of the SVG's viewBox. */

import { scaleLinear, scaleLog, scaleUtc } from "d3-scale";
import type { ComponentChildren, SVGAttributes } from "preact";
import { millisecondsPerUnit, type Quantity } from "../data/quantities";
import { formatNumber, significantDigitsFor } from "../format";
import { clamp } from "../numbers";
import type { ValueScale } from "../value-scale";

/** The width of the area within the axes. */
export const PLOT_WIDTH = 226;
const MARGIN = { left: 40, right: 10, top: 6, bottom: 20 };
const OUTER_WIDTH = MARGIN.left + PLOT_WIDTH + MARGIN.right;

/** How many characters of labels, with their gaps, fit along an axis. */
const MAX_AXIS_CHARACTERS = 30;

export interface AxisTick {
  /** The tick's position along its axis, from 0 to 1. */
  fraction: number;
  label: string;
}

/** Round values within a scale. A logarithmic one prefers powers of ten, then 1, 2 and 5 times them. */
function tickValues(scale: ValueScale): number[] {
  if (!scale.isLog) return scaleLinear().domain(scale.range).ticks(4);
  const candidates = scaleLog().domain(scale.range).ticks(10);
  for (const leadingDigit of [/^1\.0+e/, /^[125]\.0+e/]) {
    const values = candidates.filter((value) => leadingDigit.test(value.toExponential(6)));
    if (values.length > 1) return values;
  }
  return candidates;
}

/** The ticks of an axis. If it shows a quantity, that may make them categories or dates. */
export function ticksOf(
  scale: ValueScale,
  quantity?: Quantity,
  format?: (value: number) => string,
): AxisTick[] {
  const tickAt = (value: number, label: string) => ({ fraction: scale.fractionOf(value), label });
  if (quantity?.categories) {
    return quantity.categories.map((name, code) => tickAt(code, name.slice(0, 3)));
  }
  const milliseconds = quantity && millisecondsPerUnit(quantity.field.type);
  if (milliseconds) {
    const dates = scaleUtc().domain(scale.range.map((value) => value * milliseconds));
    const formatDate = dates.tickFormat();
    return dates.ticks(3).map((date) => tickAt(date.getTime() / milliseconds, formatDate(date)));
  }
  const digits = scale.isLog ? 3 : significantDigitsFor(scale.range);
  const ticks = tickValues(scale).map((value) =>
    tickAt(value, format?.(value) ?? formatNumber(value, digits)),
  );
  const characters = ticks.reduce((sum, { label }) => sum + label.length + 2, 0);
  const stride = Math.ceil(characters / MAX_AXIS_CHARACTERS);
  return ticks.filter((_, index) => index % stride === 0);
}

/** How far along a plot's x axis a pointer is, from 0 to 1. */
export function pointerFraction(event: MouseEvent): number {
  const { left, width } = (event.currentTarget as Element).getBoundingClientRect();
  const x = ((event.clientX - left) / width) * OUTER_WIDTH - MARGIN.left;
  return clamp(x / PLOT_WIDTH, 0, 1);
}

type PlotProps = SVGAttributes<SVGSVGElement> & {
  label: string;
  height: number;
  xTicks: AxisTick[];
  yTicks: AxisTick[];
  children: ComponentChildren;
};

/** A pair of axes. The children's origin is the top left corner of the area within them. */
export function Plot({ label, height, xTicks, yTicks, children, ...svgAttributes }: PlotProps) {
  const outerHeight = MARGIN.top + height + MARGIN.bottom;
  const viewBox = `${-MARGIN.left} ${-MARGIN.top} ${OUTER_WIDTH} ${outerHeight}`;
  return (
    <svg class="plot" viewBox={viewBox} role="img" aria-label={label} {...svgAttributes}>
      {yTicks.map((tick) => (
        <g key={tick.fraction} transform={`translate(0 ${(1 - tick.fraction) * height})`}>
          <line x2={PLOT_WIDTH} />
          <text x={-5} y={3} text-anchor="end">
            {tick.label}
          </text>
        </g>
      ))}
      {xTicks.map((tick) => (
        <g key={tick.fraction} transform={`translate(${tick.fraction * PLOT_WIDTH} 0)`}>
          <line y2={height + 3} />
          <text y={height + 15} text-anchor="middle">
            {tick.label}
          </text>
        </g>
      ))}
      {children}
    </svg>
  );
}
