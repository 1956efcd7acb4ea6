/** Derives the scene that the renderer draws from an open dataset and the view's state. */

import { computed, type ReadonlySignal } from "@preact/signals";
import { TRAIL_STEPS } from "./data/pathlines";
import { columnOf } from "./data/statistics";
import type { DatasetView } from "./dataset-view";
import type { ArrowField } from "./gl/point-buffers";
import type { Line, Scene } from "./gl/renderer";
import { clamp, type Interval, quantile } from "./numbers";
import { cornersOf } from "./scene/camera";
import type { PointHit } from "./scene/pick";
import type { SceneTransform } from "./scene/transform";
import type { VisibleRows } from "./step-loader";
import { type PointStyle, viewState } from "./view-state";

/** More arrows than this cannot be told apart. */
export const MAX_ARROWS = 4000;

const OUTLINE_OPACITY = 0.14;

interface StyleSize {
  /** A point's diameter as a multiple of the spacing between points, in 2D and in 3D. */
  in2d: number;
  in3d: number;
  pixelLimits: Interval;
}

const STYLE_SIZES: Record<PointStyle, StyleSize> = {
  points: { in2d: 1.45, in3d: 1.9, pixelLimits: [1, 20] },
  spheres: { in2d: 1.3, in3d: 1.5, pixelLimits: [2, 60] },
  arrows: { in2d: 1.8, in3d: 1.2, pixelLimits: [8, 60] },
  density: { in2d: 5, in3d: 2, pixelLimits: [2.5, 9] },
};

export function buildScene(view: DatasetView): ReadonlySignal<Scene | null> {
  const hasPlots = computed(() => view.plottedPrefix.value !== null);
  // The outline comes with the plots, so that the first picture does not wait for its shader.
  const outline = computed(() => (hasPlots.value ? outlineOf(view.transform.value) : []));
  const pathlines = computed(() => pathlinesOf(view));
  const arrows = computed(() => (view.style.value === "arrows" ? arrowFieldOf(view) : undefined));
  return computed(() => {
    const rows = view.loader.visibleRows.value;
    const spacing = view.distribution.value?.spacing ?? 0;
    if (!rows) return null;
    const projection = view.projection.value;
    const transform = view.transform.value;
    const style = view.style.value;
    const sizeFactor = viewState.size.value;
    const { in2d, in3d, pixelLimits } = STYLE_SIZES[style];
    // Points that crowd in a small part of the scene have a spacing that is too small to see.
    const { width, height } = projection.viewport;
    const minVisiblePixels = Math.min(4, Math.min(width, height) / 2 / Math.sqrt(rows.count));
    const minPixels = Math.max(pixelLimits[0], minVisiblePixels);
    return {
      rows: style === "arrows" ? withMaxCount(rows, MAX_ARROWS) : rows,
      transform,
      style,
      projection,
      colourize: view.colouring.colourizer.value,
      arrows: arrows.value,
      unitPointSize: spacing * (transform.isFlat ? in2d : in3d) * sizeFactor,
      pixelLimits: [minPixels * sizeFactor, pixelLimits[1] * sizeFactor],
      outline: outline.value,
      pathlines: pathlines.value,
    };
  });
}

/** About the radius in pixels with which a point is drawn. */
export function drawnRadius(scene: Scene, hit: PointHit): number {
  const meanWeight = scene.rows.cache.step.source_points / hit.rankLimit;
  const size = scene.unitPointSize * Math.sqrt(meanWeight);
  const pixels = (size * scene.projection.pixelsPerUnit) / hit.depth;
  return clamp(pixels, ...scene.pixelLimits) / 2 + 0.5;
}

function withMaxCount(rows: VisibleRows, maxCount: number): VisibleRows {
  const count = Math.min(rows.count, maxCount);
  const details = rows.details.map((detail) => ({
    ...detail,
    to: Math.min(detail.to, count * detail.countFactor),
  }));
  return { ...rows, count, details };
}

/** A single step's arrows are scaled by its sample, and a series' by the range over all steps. */
function arrowFieldOf({ arrowVector, dataset, sample }: DatasetView): ArrowField {
  const components = arrowVector.value?.components ?? [];
  const maxComponent = Math.max(...components.flatMap(({ range }) => range?.map(Math.abs) ?? []));
  const prefix = dataset.steps.length === 1 && sample.value;
  const columns = prefix ? components.map(({ read }) => columnOf(prefix, read)) : [];
  const magnitudeAt = (row: number) => Math.hypot(...columns.map((column) => column[row]));
  const magnitudes = columns[0]?.map((_, row) => magnitudeAt(row));
  const sampledMagnitude = magnitudes && quantile(magnitudes, 0.95);
  return { components, fullMagnitude: sampledMagnitude || 0.8 * maxComponent || 1 };
}

/** The edges of a 3D scene's bounding box. */
function outlineOf(transform: SceneTransform): Line[] {
  if (transform.isFlat) return [];
  const corners = cornersOf(transform);
  const edges: Line[] = [];
  for (const [index, corner] of corners.entries()) {
    for (const axisBit of [1, 2, 4]) {
      if (index & axisBit) continue;
      const neighbour = corners[index | axisBit];
      edges.push({ ends: [corner, neighbour], opacities: [OUTLINE_OPACITY, OUTLINE_OPACITY] });
    }
  }
  return edges;
}

/** The segments of the pathlines, which fade with their distance in time from the shown step. */
function pathlinesOf({ pathlines, loader, transform }: DatasetView): Line[] {
  // Reading the signal subscribes the caller to segments that arrive later.
  pathlines.value?.revision.value;
  const shownStep = loader.visibleRows.value?.cache.step.index ?? 0;
  const opacityAt = (step: number) => 0.9 * (1 - Math.abs(step - shownStep) / TRAIL_STEPS);
  return (pathlines.value?.segments(shownStep) ?? []).map(({ endStep, start, end }) => ({
    ends: [transform.value.toScene(start), transform.value.toScene(end)],
    opacities: [opacityAt(endStep - 1), opacityAt(endStep)],
  }));
}
