/** Two quantities against each other. A cell is brighter the more source points it stands for. */

import { useComputed, useSignalEffect } from "@preact/signals";
import { useRef } from "preact/hooks";
import type { Quantity } from "../data/quantities";
import { weightedHistogram } from "../data/statistics";
import type { DatasetView } from "../dataset-view";
import { ValueScale } from "../value-scale";
import { viewState } from "../view-state";
import { Panel, Select } from "./inputs";
import { PLOT_WIDTH, Plot, ticksOf } from "./plot";

const BINS = 112;
const PLOT_HEIGHT = 170;

/** An image with a pixel for each cell, whose brightness is logarithmic in the cell's weight. */
function heatmapOf(cellWeights: Float64Array): ImageData {
  const image = new ImageData(BINS, BINS);
  const max = cellWeights.reduce((a, b) => Math.max(a, b), 0);
  const minPositive = cellWeights.reduce((a, b) => (b > 0 ? Math.min(a, b) : a), max);
  cellWeights.forEach((weight, cell) => {
    if (weight === 0) return;
    const level = Math.log(1 + weight / minPositive) / Math.log(1 + max / minPositive);
    // The image's rows run downwards, and the grid's upwards.
    const pixel = (BINS - 1 - Math.floor(cell / BINS)) * BINS + (cell % BINS);
    const rgba = [50 + 190 * level ** 2, 120 + 130 * level, 255, 70 + 250 * level];
    image.data.set(rgba, 4 * pixel);
  });
  return image;
}

export function ScatterPanel({ view }: { view: DatasetView }) {
  const { colouring, plottedPrefix } = view;
  const canvas = useRef<HTMLCanvasElement>(null);
  const axes = useComputed(() => {
    const y = colouring.findQuantity(viewState.y.value) ?? colouring.quantity.value;
    const others = colouring.defaultCandidates.value.filter(({ key }) => key !== y.key);
    const x = colouring.findQuantity(viewState.x.value) ?? others[0];
    const axisFor = (quantity: Quantity) => {
      const isColoured = quantity === colouring.quantity.value;
      const scale = isColoured
        ? colouring.scale.value
        : new ValueScale(colouring.defaultRange(quantity), false);
      return { quantity, scale, fractionOf: (value: number) => scale.fractionOf(value) };
    };
    return [axisFor(x), axisFor(y)];
  });
  useSignalEffect(() => {
    if (!plottedPrefix.value) return;
    const cellWeights = weightedHistogram(plottedPrefix.value, axes.value, BINS);
    canvas.current?.getContext("2d")?.putImageData(heatmapOf(cellWeights), 0, 0);
  });
  const [x, y] = axes.value;
  return (
    <Panel title="Scatter plot">
      <Select
        label="Up"
        value={y.quantity.key}
        options={colouring.quantities}
        onChange={(key) => (viewState.y.value = key)}
      />
      <Select
        label="Across"
        value={x.quantity.key}
        options={colouring.quantities}
        onChange={(key) => (viewState.x.value = key)}
      />
      <Plot
        label={`${y.quantity.label} against ${x.quantity.label}`}
        height={PLOT_HEIGHT}
        xTicks={ticksOf(x.scale, x.quantity)}
        yTicks={ticksOf(y.scale, y.quantity)}
      >
        <foreignObject width={PLOT_WIDTH} height={PLOT_HEIGHT}>
          <canvas ref={canvas} width={BINS} height={BINS} />
        </foreignObject>
      </Plot>
    </Panel>
  );
}
