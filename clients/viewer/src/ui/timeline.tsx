/** The play button and the slider for the steps of a series. */

import type { DatasetView } from "../dataset-view";
import { formatNumber } from "../format";
import { viewState } from "../view-state";

export function Timeline({ view }: { view: DatasetView }) {
  const { dataset, loader } = view;
  const stepIndex = loader.stepIndex.value;
  const isPlaying = loader.isPlaying.value;
  const shownStep = loader.visibleRows.value?.cache.step ?? dataset.steps[stepIndex];
  // A large time, such as a Unix time, needs more digits to tell the steps apart.
  const digits = Math.abs(shownStep.time) < 1e4 ? 5 : 12;
  const unit = dataset.time_unit ?? "";
  return (
    <div class="timeline">
      <button
        type="button"
        aria-label={isPlaying ? "Pause" : "Play"}
        onClick={() => (loader.isPlaying.value = !isPlaying)}
      >
        <svg viewBox="0 0 12 12" aria-hidden="true">
          <path d={isPlaying ? "M2 1h3v10H2zM7 1h3v10H7z" : "M2 1l9 5-9 5z"} />
        </svg>
      </button>
      <input
        type="range"
        aria-label="Step"
        max={dataset.steps.length - 1}
        value={stepIndex}
        onInput={(event) => (viewState.step.value = event.currentTarget.valueAsNumber)}
      />
      <output aria-label="Time" aria-live={isPlaying ? "off" : "polite"}>
        t = {formatNumber(shownStep.time, digits)} {unit}{" "}
        <span class="muted">step {shownStep.index}</span>
      </output>
    </div>
  );
}
