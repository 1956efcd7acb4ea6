/** The panel for colours, with the histogram on which ranges of values are hidden. */

import { batch, useComputed, useSignal } from "@preact/signals";
import { COLOUR_MAPS } from "../colour/colour-maps";
import { OUTLIER_FRACTION } from "../colour/colouring";
import { isHidden } from "../colour/colourizers";
import { columnOf, trimmedRange, weightedHistogram } from "../data/statistics";
import type { DatasetView } from "../dataset-view";
import { formatCompactCount, formatCount, significantDigitsFor } from "../format";
import { clamp, type Interval } from "../numbers";
import { ValueScale } from "../value-scale";
import { viewState } from "../view-state";
import { Checkbox, NumberInput, Panel, Select } from "./inputs";
import { PLOT_WIDTH, Plot, pointerFraction, ticksOf } from "./plot";

const BINS = 50;
const PLOT_HEIGHT = 96;
/** A shorter drag, as a fraction of the histogram's width, hides nothing. */
const MIN_BRUSH_FRACTION = 0.01;
/** The end of a hidden range that has no limit. It is finite, because links hold only such numbers. */
const UNBOUNDED = 1e300;

/** A drag along the histogram. Both ends are fractions of its width, in either order. */
interface Brush {
  start: number;
  end: number;
}

function roundForScale(value: number, scale: ValueScale): number {
  const digits = scale.isLog ? 3 : Math.min(17, significantDigitsFor(scale.range));
  return Number(value.toPrecision(digits));
}

/** A brush that reaches an end of the scale also hides all values beyond that end. */
function hideRange(scale: ValueScale, { start, end }: Brush): void {
  const valueAt = (fraction: number) => roundForScale(scale.valueAt(fraction), scale);
  const left = Math.min(start, end);
  const right = Math.max(start, end);
  const low = left > 0 ? valueAt(left) : -UNBOUNDED;
  const high = right < 1 ? valueAt(right) : UNBOUNDED;
  viewState.hide.value = [...viewState.hide.value, [low, high]];
}

function Histogram({ view }: { view: DatasetView }) {
  const { colouring, plottedPrefix } = view;
  const brush = useSignal<Brush | null>(null);
  const binWeights = useComputed(() => {
    const scale = colouring.scale.value;
    const axis = {
      quantity: colouring.quantity.value,
      // Values beyond the ends of the scale have the ends' colours, and so count in their bars.
      fractionOf: (value: number) => clamp(scale.fractionOf(value), 0, 1),
    };
    return plottedPrefix.value ? [...weightedHistogram(plottedPrefix.value, [axis], BINS)] : [];
  }).value;
  const scale = colouring.scale.value;
  const map = colouring.map.value;
  const weightScale = new ValueScale([0, Math.max(1, ...binWeights)], false);
  const { start, end } = brush.value ?? { start: 0, end: 0 };
  const finishBrush = () => {
    if (brush.value && Math.abs(brush.value.end - brush.value.start) > MIN_BRUSH_FRACTION) {
      hideRange(scale, brush.value);
    }
    brush.value = null;
  };
  return (
    <Plot
      label="Histogram"
      class="plot brushable"
      height={PLOT_HEIGHT}
      xTicks={ticksOf(scale, colouring.quantity.value)}
      yTicks={ticksOf(weightScale, undefined, formatCompactCount)}
      onPointerDown={(event) => {
        event.currentTarget.setPointerCapture(event.pointerId);
        brush.value = { start: pointerFraction(event), end: pointerFraction(event) };
      }}
      onPointerMove={(event) => {
        if (brush.value) brush.value = { start: brush.value.start, end: pointerFraction(event) };
      }}
      onPointerUp={finishBrush}
    >
      {binWeights.map((weight, bin) => (
        <rect
          key={bin}
          x={(bin * PLOT_WIDTH) / BINS}
          y={(1 - weightScale.fractionOf(weight)) * PLOT_HEIGHT}
          width={PLOT_WIDTH / BINS - 0.6}
          height={weightScale.fractionOf(weight) * PLOT_HEIGHT}
          fill={map((bin + 0.5) / BINS)}
          opacity={isHidden(scale.valueAt((bin + 0.5) / BINS), viewState.hide.value) ? 0.2 : 1}
        >
          <title>{formatCount(weight)} source points</title>
        </rect>
      ))}
      <path class="brush" d={`M${start * PLOT_WIDTH} 0V${PLOT_HEIGHT}H${end * PLOT_WIDTH}V0z`} />
    </Plot>
  );
}

function RangeInputs(props: { name: string; range: Interval; onChange(range: Interval): void }) {
  const { name, range, onChange } = props;
  const [low, high] = range;
  return (
    <>
      <NumberInput label={`${name} from`} value={low} onChange={(low) => onChange([low, high])} />
      <NumberInput label={`${name} to`} value={high} onChange={(high) => onChange([low, high])} />
    </>
  );
}

function HiddenRanges({ scale }: { scale: ValueScale }) {
  const ranges = viewState.hide.value;
  return (
    <>
      {ranges.map((range, index) => (
        <div class="row" key={index}>
          <span>Hidden</span>
          <RangeInputs
            name="Hidden"
            range={range}
            onChange={(range) => (viewState.hide.value = ranges.with(index, range))}
          />
          <button
            type="button"
            aria-label="Show this range again"
            onClick={() => (viewState.hide.value = ranges.toSpliced(index, 1))}
          >
            ×
          </button>
        </div>
      ))}
      <div class="row">
        <p class="caption">Drag over the bars, or</p>
        <button type="button" onClick={() => hideRange(scale, { start: 0.4, end: 0.6 })}>
          Hide a range
        </button>
      </div>
    </>
  );
}

function ColourScaleControls({ view }: { view: DatasetView }) {
  const { colouring, plottedPrefix } = view;
  const scale = colouring.scale.value;
  const fitRange = () => {
    const prefix = plottedPrefix.value;
    const values = prefix && columnOf(prefix, colouring.quantity.value.read);
    const usable = values?.filter((value) => value > 0 || !scale.isLog);
    viewState.range.value = (usable && trimmedRange(usable, OUTLIER_FRACTION)) ?? null;
  };
  return (
    <>
      <div class="row">
        <Select
          label="Map"
          value={colouring.mapName.value}
          options={Object.keys(COLOUR_MAPS).map((name) => ({ key: name, label: name }))}
          onChange={(name) => (viewState.map.value = name)}
        />
        <Checkbox label="Log" value={scale.isLog} onChange={(on) => (viewState.log.value = on)} />
      </div>
      <div class="row">
        <span>Range</span>
        <RangeInputs
          name="Colours"
          range={[roundForScale(scale.range[0], scale), roundForScale(scale.range[1], scale)]}
          onChange={(range) => (viewState.range.value = range)}
        />
        <button type="button" title="Fit the range to this step" onClick={fitRange}>
          Fit
        </button>
      </div>
    </>
  );
}

/** Changes the quantity, and resets the parameters that only made sense for the previous one. */
function colourBy(key: string): void {
  batch(() => {
    viewState.colour.value = key;
    for (const state of [viewState.range, viewState.hide, viewState.log]) state.setFromText(null);
  });
}

export function ColourPanel({ view }: { view: DatasetView }) {
  const { quantities, rgbVectors, rgbVector, quantity, scale } = view.colouring;
  return (
    <Panel title="Colour">
      <Select
        label="Field"
        value={(rgbVector.value ?? quantity.value).key}
        options={[...quantities, ...rgbVectors]}
        onChange={colourBy}
      />
      {!rgbVector.value && !quantity.value.categories && <ColourScaleControls view={view} />}
      <p class="caption">Source points by {quantity.value.label}</p>
      <Histogram view={view} />
      <HiddenRanges scale={scale.value} />
    </Panel>
  );
}
