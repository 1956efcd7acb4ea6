/** One open dataset: the rows that are loaded of it, and how they are shown. */

import { computed, effect, signal, untracked } from "@preact/signals";
import type { Client, DatasetInfo } from "bluerank";
import { Colouring } from "./colour/colouring";
import { PathlineLoader } from "./data/pathlines";
import { isColourName, type VectorQuantity, vectorsOf } from "./data/quantities";
import type { StepPrefix } from "./data/statistics";
import type { DataSource } from "./data/step-cache";
import { overviewCamera, Projection, type Viewport } from "./scene/camera";
import { detailBoxesFor } from "./scene/detail-boxes";
import { estimateDistribution } from "./scene/distribution";
import type { PointHit } from "./scene/pick";
import { SceneTransform } from "./scene/transform";
import { StepLoader } from "./step-loader";
import { type PointStyle, viewState } from "./view-state";

/** How long the camera must rest before the rows for its view are requested. */
const CAMERA_REST_MS = 150;
const MAX_SAMPLE_ROWS = 4096;
/** The shortest time between two updates of the plots. */
const PLOT_INTERVAL_MS = 300;

export const viewport = signal<Viewport>({ width: 800, height: 600 });

export class DatasetView {
  readonly loader: StepLoader;
  readonly colouring: Colouring;
  /** The vectors that can be drawn as arrows. */
  readonly vectors: VectorQuantity[];
  readonly pickedPoint = signal<(PointHit & { step: number }) | null>(null);
  readonly pathlines = signal<PathlineLoader | null>(null);
  /** The prefix that the plots show. It follows the drawn one, at `PLOT_INTERVAL_MS`. */
  readonly plottedPrefix = signal<StepPrefix | null>(null);
  /** Whether the loader's detail boxes are still those of an earlier camera. */
  readonly hasStaleDetailBoxes = signal(true);
  /** The first rows that arrived. Defaults come from them, so they do not change with the step. */
  readonly sample = signal<StepPrefix | null>(null);
  private readonly source: DataSource;
  private disposers: (() => void)[] = [];
  private plotTimer?: number;

  readonly transform = computed(
    () => new SceneTransform(this.dataset, viewState.up.value, viewState.stretch.value),
  );

  readonly distribution = computed(
    () => this.sample.value && estimateDistribution(this.sample.value, this.transform.value),
  );

  readonly projection = computed(() => {
    const camera = viewState.camera.value ?? overviewCamera(this.transform.value, viewport.value);
    return new Projection(camera, viewport.value, this.transform.value.isFlat);
  });

  /** The vector that arrows show. The default is one that is named like a velocity. */
  readonly arrowVector = computed(() => {
    const chosen = this.vectors.find(({ key }) => key === viewState.arrows.value);
    return chosen ?? this.vectors.find(({ key }) => /^v/i.test(key)) ?? this.vectors.at(0);
  });

  readonly style = computed((): PointStyle => {
    const chosen = viewState.style.value;
    if (chosen && (chosen !== "arrows" || this.arrowVector.value)) return chosen;
    return this.distribution.value?.isClustered ? "density" : "points";
  });

  constructor(
    client: Client,
    readonly dataset: DatasetInfo,
    onError: (error: unknown) => void,
  ) {
    this.source = { client, onError };
    this.loader = new StepLoader(this.source, dataset);
    this.vectors = vectorsOf(dataset).filter(({ key }) => !isColourName(key));
    const isDensityStyle = computed(() => this.style.value === "density");
    this.colouring = new Colouring(dataset, this.sample, isDensityStyle);
  }

  get hasTrajectories(): boolean {
    return Boolean(this.dataset.settings.trajectories) && this.dataset.steps.length > 1;
  }

  /** Takes over the state of an earlier version of the dataset, such as one with fewer steps. */
  continueFrom(previous: DatasetView): void {
    const hasSameDims = previous.dataset.dims === this.dataset.dims;
    this.loader.isPlaying.value = previous.loader.isPlaying.peek();
    this.loader.detailBoxes.value = hasSameDims ? previous.loader.detailBoxes.peek() : [];
    this.plottedPrefix.value = previous.plottedPrefix.peek();
  }

  start(): void {
    // Detail boxes are sized by the rows that are loaded, so they wait for a complete prefix.
    const hasBeenComplete = signal(false);
    this.disposers = [
      ...this.loader.start(),
      effect(() => this.updateSample()),
      effect(() => this.schedulePlotUpdate()),
      effect(() => {
        if (this.loader.visibleRows.value?.isComplete) hasBeenComplete.value = true;
      }),
      effect(() => (hasBeenComplete.value ? this.scheduleDetailBoxUpdate() : undefined)),
      effect(() => this.openPathlines()),
      effect(() => this.pathlines.value?.loadAround(this.loader.stepIndex.value)),
      () => clearTimeout(this.plotTimer),
    ];
  }

  close(): void {
    for (const dispose of this.disposers) dispose();
  }

  /** The sample grows with its step. Another step replaces it only with over 4 times the rows. */
  private updateSample(): void {
    const cache = this.loader.visibleRows.value?.cache;
    if (!cache) return;
    const previous = this.sample.peek();
    const count = Math.min(cache.loadedTo(), MAX_SAMPLE_ROWS);
    const threshold = (previous?.count ?? 0) * (previous?.cache === cache ? 1 : 4);
    if (count > threshold) this.sample.value = { cache, count };
  }

  private schedulePlotUpdate(): void {
    // Reading the signal subscribes the effect to it.
    this.loader.visibleRows.value;
    this.plotTimer ??= setTimeout(() => {
      this.plotTimer = undefined;
      const visible = this.loader.visibleRows.peek();
      const plotted = this.plottedPrefix.peek();
      const hasChanged = visible?.cache !== plotted?.cache || visible?.count !== plotted?.count;
      if (visible?.cache.hasCurves && hasChanged) this.plottedPrefix.value = visible;
    }, PLOT_INTERVAL_MS);
  }

  private scheduleDetailBoxUpdate(): () => void {
    const projection = this.projection.value;
    const transform = this.transform.value;
    this.hasStaleDetailBoxes.value = true;
    const timer = setTimeout(() => {
      const cache = this.loader.visibleRows.peek()?.cache;
      if (cache) {
        const prefix = { cache, count: cache.loadedTo() };
        this.loader.detailBoxes.value = detailBoxesFor(projection, transform, prefix);
      }
      this.hasStaleDetailBoxes.value = false;
    }, CAMERA_REST_MS);
    return () => clearTimeout(timer);
  }

  private openPathlines(): () => void {
    const count = this.hasTrajectories ? viewState.pathlines.value : 0;
    const pathlines = count > 0 ? new PathlineLoader(this.source, this.dataset, count) : null;
    untracked(() => (this.pathlines.value = pathlines));
    return () => pathlines?.close();
  }
}
