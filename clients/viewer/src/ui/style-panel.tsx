/** The panels for how the points are drawn, and for how the scene is oriented. */

import { batch } from "@preact/signals";
import { MAX_ARROWS } from "../build-scene";
import type { DatasetView } from "../dataset-view";
import { formatCount, formatNumber } from "../format";
import { clamp } from "../numbers";
import { MAX_PATHLINES, POINT_STYLES, viewState } from "../view-state";
import { Checkbox, LogSlider, NumberInput, Panel, RadioGroup, Select } from "./inputs";

const DEFAULT_PATHLINES = 200;

/** Changes the scene's coordinates, and resets the camera, which was given in the old ones. */
function changeTransform(change: () => void): void {
  batch(() => {
    change();
    viewState.camera.value = null;
  });
}

function PathlineControls() {
  const count = viewState.pathlines.value;
  const setCount = (count: number) =>
    (viewState.pathlines.value = clamp(Math.round(count), 0, MAX_PATHLINES));
  return (
    <div class="row">
      <Checkbox
        label="Pathlines"
        value={count > 0}
        onChange={(on) => setCount(on ? DEFAULT_PATHLINES : 0)}
      />
      {count > 0 && <NumberInput label="Number of pathlines" value={count} onChange={setCount} />}
    </div>
  );
}

export function StylePanel({ view }: { view: DatasetView }) {
  const transform = view.transform.value;
  const style = view.style.value;
  return (
    <>
      <Panel title="Style">
        <RadioGroup
          label="Draw as"
          options={POINT_STYLES.filter((style) => style !== "arrows" || view.arrowVector.value)}
          value={style}
          onChange={(style) => (viewState.style.value = style)}
        />
        {style === "arrows" && (
          <>
            <Select
              label="Vector"
              value={view.arrowVector.value?.key ?? ""}
              options={view.vectors.map(({ key }) => ({ key, label: key }))}
              onChange={(key) => (viewState.arrows.value = key)}
            />
            <p class="caption">About {formatCount(MAX_ARROWS)} at most; zoom in for more.</p>
          </>
        )}
        <div class="row">
          <span>Size</span>
          <LogSlider
            label="Size"
            from={0.25}
            to={4}
            value={viewState.size.value}
            valueText={formatNumber(viewState.size.value, 2)}
            onChange={(size) => (viewState.size.value = Number(size.toPrecision(4)))}
          />
        </div>
        {view.hasTrajectories && <PathlineControls />}
      </Panel>
      <Panel title="View">
        {!transform.isFlat && (
          <RadioGroup
            label="Up"
            options={["z up", "y up"]}
            value={`${viewState.up.value} up`}
            onChange={(up) =>
              changeTransform(() => (viewState.up.value = up === "y up" ? "y" : "z"))
            }
          />
        )}
        <div class="row">
          <Checkbox
            label="Stretch the axes"
            value={transform.isStretched}
            onChange={(on) => changeTransform(() => (viewState.stretch.value = on))}
          />
          <button type="button" onClick={() => (viewState.camera.value = null)}>
            Show all
          </button>
        </div>
        <p class="caption">
          Drag to {transform.isFlat ? "move" : "turn, with Shift to move"}. Scroll to zoom in, which
          loads more points. Click a point for its values.
        </p>
      </Panel>
    </>
  );
}
