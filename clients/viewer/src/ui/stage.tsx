/** The stage: the canvas with the points, and the legend, status and notices that lie over it. */

import { computed, effect, signal } from "@preact/signals";
import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { buildScene, drawnRadius } from "../build-scene";
import { messageOf, openView } from "../connection";
import { axisUnit } from "../data/quantities";
import { viewport } from "../dataset-view";
import { formatCount, formatNumber } from "../format";
import { type DrawnFrame, FrameScheduler } from "../gl/frame-scheduler";
import { Renderer } from "../gl/renderer";
import { attachControls, type ControlTarget } from "../scene/controls";
import { depthAt, pickPoint } from "../scene/pick";
import { viewState } from "../view-state";
import { Legend } from "./legend";
import { PickedPoint } from "./picked-point";

const MAX_PIXEL_RATIO = 2;
const MAX_SCALE_BAR_PIXELS = 120;
/** The name of the performance mark that benchmarks wait for. */
const FIRST_PICTURE_MARK = "first picture";

const sceneSignalOfOpenView = computed(() => openView.value && buildScene(openView.value));
const currentScene = computed(() => sceneSignalOfOpenView.value?.value ?? null);
const lastFrame = signal<DrawnFrame>({ scene: null, rowCount: 0, isFinal: false });
const graphicsError = signal("");

/** Whether the picture will still change without any action by the user. */
const isBusy = computed(() => {
  const view = openView.value;
  const { scene, isFinal } = lastFrame.value;
  if (!view || !scene || !isFinal || scene !== currentScene.value) return true;
  const showsChosenStep = scene.rows.cache.step.index === view.loader.stepIndex.value;
  if (!showsChosenStep || !scene.rows.isComplete) return true;
  return !view.plottedPrefix.value || view.hasStaleDetailBoxes.value;
});

function onFrame(frame: DrawnFrame): void {
  if (frame.rowCount > 0 && performance.getEntriesByName(FIRST_PICTURE_MARK).length === 0) {
    performance.mark(FIRST_PICTURE_MARK);
  }
  lastFrame.value = frame;
}

/** Draws each new scene on the canvas, until the returned function is called. */
function startDrawing(canvas: HTMLCanvasElement): () => void {
  const gl = canvas.getContext("webgl2", { antialias: false, depth: false });
  if (!gl) {
    graphicsError.value =
      "The picture needs WebGL 2. Turn on graphics acceleration, or use another browser.";
    return () => {};
  }
  const onError = (error: unknown) => {
    graphicsError.value = `Drawing failed: ${messageOf(error)}.`;
  };
  const scheduler = new FrameScheduler(new Renderer(gl), onFrame, onError);
  graphicsError.value = "";
  return effect(() => {
    const pixelRatio = Math.min(devicePixelRatio, MAX_PIXEL_RATIO);
    const width = Math.round(viewport.value.width * pixelRatio);
    const height = Math.round(viewport.value.height * pixelRatio);
    // Setting the size clears the canvas, even if the size stays the same.
    if (canvas.width !== width || canvas.height !== height) {
      canvas.width = width;
      canvas.height = height;
    }
    scheduler.setScene(currentScene.value);
  });
}

const controlTarget: ControlTarget = {
  projection: () => openView.value?.projection.value,
  setCamera: (camera) => (viewState.camera.value = camera),
  depthAt: (x, y) => (currentScene.value ? depthAt(currentScene.value, x, y) : 1),
  pick(x, y) {
    const view = openView.value;
    if (!view) return;
    const scene = currentScene.value;
    const hit = scene && pickPoint(scene, x, y, (hit) => drawnRadius(scene, hit));
    view.pickedPoint.value = hit ? { ...hit, step: scene.rows.cache.step.index } : null;
  },
};

/** Connects the canvas to the viewport, the renderer and the controls. Returns what undoes that. */
function attachCanvas(canvas: HTMLCanvasElement): () => void {
  const listeners = new AbortController();
  const { signal } = listeners;
  const resizeObserver = new ResizeObserver(() => {
    const width = canvas.clientWidth || 1;
    const height = canvas.clientHeight || 1;
    const previous = viewport.peek();
    if (previous.width !== width || previous.height !== height) viewport.value = { width, height };
  });
  resizeObserver.observe(canvas);
  let stopDrawing = startDrawing(canvas);
  const onContextLost = (event: Event) => {
    // Without this call, the browser would not restore the context.
    event.preventDefault();
    stopDrawing();
    graphicsError.value =
      "The browser has reset its graphics. If the picture stays away, reload the page.";
  };
  const onContextRestored = () => {
    stopDrawing = startDrawing(canvas);
  };
  canvas.addEventListener("webglcontextlost", onContextLost, { signal });
  canvas.addEventListener("webglcontextrestored", onContextRestored, { signal });
  attachControls(canvas, controlTarget, signal);
  return () => {
    stopDrawing();
    resizeObserver.disconnect();
    listeners.abort();
  };
}

/** A bar whose length in the data's unit is 1, 2 or 5 times a power of ten. */
function ScaleBar() {
  const view = openView.value;
  if (!view || !currentScene.value || view.transform.value.isStretched) return null;
  const lengthPerPixel = view.transform.value.unitLengths[0] / view.projection.value.pixelsPerUnit;
  const maxLength = MAX_SCALE_BAR_PIXELS * lengthPerPixel;
  const powerOfTen = 10 ** Math.floor(Math.log10(maxLength));
  const length = powerOfTen * ([5, 2].find((factor) => factor * powerOfTen <= maxLength) ?? 1);
  return (
    <div class="scale-bar" style={{ width: `${length / lengthPerPixel}px` }}>
      {formatNumber(length)} {axisUnit(view.dataset, 0)}
    </div>
  );
}

function DrawStatus() {
  const { rowCount, scene } = lastFrame.value;
  if (!scene) return null;
  const isEmpty = scene.rows.cache.step.points === 0;
  return (
    <p class="status">
      {isBusy.value && <span class="spinner" />}
      {isEmpty ? "This step has no points" : `${formatCount(rowCount)} drawn`}
    </p>
  );
}

export function Stage({ children }: { children: ComponentChildren }) {
  const canvas = useRef<HTMLCanvasElement>(null);
  useLayoutEffect(() => attachCanvas(canvas.current as HTMLCanvasElement), []);
  return (
    <div class="stage">
      <canvas
        ref={canvas}
        tabIndex={0}
        aria-busy={isBusy}
        aria-label="The points. Arrow keys move, plus and minus zoom, Home resets, Enter picks."
      />
      {openView.value && <Legend view={openView.value} />}
      {openView.value && <PickedPoint view={openView.value} />}
      <ScaleBar />
      <DrawStatus />
      {graphicsError.value && (
        <p class="notice" role="alert">
          {graphicsError.value}
        </p>
      )}
      {children}
    </div>
  );
}
