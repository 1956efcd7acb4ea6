/** The panel for the level of detail, with the error curve. */

import { batch } from "@preact/signals";
import type { StepInfo } from "bluerank";
import { decreasingErrorCurve, type ErrorCurve, errorForCount } from "../data/error-curve";
import { maxPointCount } from "../data/point-counts";
import type { DatasetView } from "../dataset-view";
import { formatCompactCount, formatCount, formatNumber } from "../format";
import { ValueScale } from "../value-scale";
import { viewState } from "../view-state";
import { LogSlider, Panel, RadioGroup } from "./inputs";
import { PLOT_WIDTH, Plot, pointerFraction, ticksOf } from "./plot";

/** Where the slider for the count starts, unless the dataset is very small. */
const MIN_SLIDER_COUNT = 100;
const PLOT_HEIGHT = 110;

function setCount(count: number): void {
  batch(() => {
    viewState.count.value = Math.max(1, Math.round(count));
    viewState.max_error.value = null;
  });
}

function setMaxError(error: number): void {
  batch(() => {
    viewState.count.value = null;
    viewState.max_error.value = Number(error.toPrecision(4));
  });
}

function ErrorCurvePlot(props: { step: StepInfo; curve: ErrorCurve; count: number }) {
  const { step, curve, count } = props;
  const first = curve[0];
  const last = curve[curve.length - 1];
  const countScale = new ValueScale([first.count, Math.max(last.count, step.points)], true);
  const errorScale = new ValueScale([last.error / 1.3, first.error * 1.3], true);
  const xOf = (count: number) => countScale.fractionOf(count) * PLOT_WIDTH;
  const yOf = (error: number) => (1 - errorScale.fractionOf(error)) * PLOT_HEIGHT;
  const vertices = curve.flatMap((entry) => [xOf(entry.count), yOf(entry.error)]);
  const markerX = xOf(count);
  const markerY = yOf(errorForCount(step, count) || last.error);
  return (
    <Plot
      label="Error curve"
      height={PLOT_HEIGHT}
      xTicks={ticksOf(countScale, undefined, formatCompactCount)}
      yTicks={ticksOf(errorScale)}
      onClick={(event) => setCount(countScale.valueAt(pointerFraction(event)))}
    >
      <polyline class="error-curve" points={vertices.join()} />
      {markerX >= 0 && <path class="count-line" d={`M${markerX} 0V${PLOT_HEIGHT}`} />}
      {markerX >= 0 && count <= last.count && (
        <circle class="count-dot" cx={markerX} cy={markerY} r={3.5} />
      )}
    </Plot>
  );
}

export function DetailPanel({ view }: { view: DatasetView }) {
  const { dataset, loader } = view;
  // Until the chosen step's curve has arrived, the panel shows that of the step on the screen.
  const chosen = loader.stepCache();
  const cache = chosen.hasCurves ? chosen : (loader.visibleRows.value?.cache ?? chosen);
  const { step } = cache;
  const curve = decreasingErrorCurve(step);
  const hasCurve = curve.length > 1;
  const count = loader.wantedCount(cache) ?? 0;
  const error = errorForCount(step, count);
  const maxError = viewState.max_error.value;
  const pointsInLargestStep = dataset.steps.reduce((max, { points }) => Math.max(max, points), 1);
  const maxCount = Math.min(pointsInLargestStep, maxPointCount(dataset));
  const percentage =
    step.source_points > 0 ? `${formatNumber((100 * count) / step.source_points, 2)}%` : "";
  return (
    <Panel title="Detail">
      <p class="point-count">
        <output aria-label="Count">{formatCount(count)}</output>
        <span class="muted">
          {percentage} of {formatCount(step.source_points)}
        </span>
      </p>
      {maxError === null || !hasCurve ? (
        <LogSlider
          label="Points"
          from={maxCount > 10 * MIN_SLIDER_COUNT ? MIN_SLIDER_COUNT : 1}
          to={maxCount}
          value={viewState.count.value ?? count}
          valueText={`${formatCount(count)} points`}
          onChange={setCount}
        />
      ) : (
        <LogSlider
          label="Largest error"
          from={curve[0].error}
          to={0.9 * curve[curve.length - 1].error}
          value={maxError}
          valueText={formatNumber(maxError)}
          onChange={setMaxError}
        />
      )}
      {hasCurve && (
        <>
          <RadioGroup
            label="Set the detail"
            options={["by count", "by error"]}
            value={maxError === null ? "by count" : "by error"}
            onChange={(mode) => {
              if (mode === "by count") setCount(count);
              else setMaxError(error ?? (count < curve[0].count ? curve[0].error : 0));
            }}
          />
          <p class="caption">
            Local error <b>{error === undefined ? "" : formatNumber(error, 2)}</b>
          </p>
          <ErrorCurvePlot step={step} curve={curve} count={count} />
        </>
      )}
    </Panel>
  );
}
