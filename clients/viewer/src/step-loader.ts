/** Loads the current step and its neighbours, plays a series, and says which rows to draw. */

import { computed, effect, signal } from "@preact/signals";
import type { DatasetInfo } from "bluerank";
import { evictSteps, stepCacheFor } from "./data/cached-steps";
import { countForError } from "./data/error-curve";
import { defaultPointCount, maxPointCount } from "./data/point-counts";
import type { StepPrefix } from "./data/statistics";
import type { BoxPrefix, DataSource, StepCache } from "./data/step-cache";
import type { DetailBox, DetailPrefix } from "./scene/detail-boxes";
import { viewState } from "./view-state";

const PLAYBACK_STEP_MS = 100;
/** After a jump to another step, how long the old one stays while the new one is incomplete. */
const PARTIAL_STEP_DELAY_MS = 500;
/** The steps that are loaded ahead of need, as offsets from the current one. */
const PRELOAD_WHILE_PLAYING = [1, 2, 3, 4];
const PRELOAD_WHILE_PAUSED = [1, -1];

/** The rows to draw: a prefix of a step, and longer prefixes within boxes. All are loaded. */
export interface VisibleRows extends StepPrefix {
  /** In ascending order of `to`. */
  details: DetailPrefix[];
  /** Whether these are all the rows that the view asks for. */
  isComplete: boolean;
}

/** What the view asks for of one step. */
interface WantedRows {
  count: number;
  details: DetailPrefix[];
  /** The whole step's prefix, then `details`. */
  prefixes: BoxPrefix[];
  isLoaded: boolean;
}

export class StepLoader {
  readonly detailBoxes = signal<DetailBox[]>([]);
  readonly isPlaying = signal(false);
  readonly visibleRows = signal<VisibleRows | null>(null);
  readonly stepIndex = computed(() =>
    Math.min(viewState.step.value, this.dataset.steps.length - 1),
  );
  private readonly hasPartialDelayPassed = signal(false);
  /** The current step, and those that are preloaded. */
  private activeSteps: StepCache[] = [];
  private lastCompleteRows?: VisibleRows;

  constructor(
    private readonly source: DataSource,
    private readonly dataset: DatasetInfo,
  ) {}

  /** Starts to load, and returns the functions that stop the loader. */
  start(): (() => void)[] {
    return [
      effect(() => this.requestRows()),
      effect(() => this.updateVisibleRows()),
      effect(() => this.startPartialDelay()),
      effect(() => this.play()),
      () => this.setActiveSteps([]),
    ];
  }

  /** The length of the prefix to show. It is undefined while it depends on a curve yet to arrive. */
  wantedCount({ step, hasCurves }: StepCache): number | undefined {
    const maxError = viewState.max_error.value;
    if (maxError !== null && !hasCurves) return undefined;
    const chosen = maxError === null ? viewState.count.value : countForError(step, maxError);
    const count = chosen ?? defaultPointCount(this.dataset);
    return Math.min(count, step.points, maxPointCount(this.dataset));
  }

  /** The cache of the step at an offset from the current one. A calling effect subscribes to it. */
  stepCache(offset = 0): StepCache {
    const stepCount = this.dataset.steps.length;
    const index = (this.stepIndex.value + offset + stepCount) % stepCount;
    const cache = stepCacheFor(this.dataset, index, this.source);
    cache.revision.value;
    return cache;
  }

  private wantedRows(cache: StepCache): WantedRows {
    const count = this.wantedCount(cache) ?? 0;
    const details = this.detailBoxes.value.map((detail) => ({
      ...detail,
      to: Math.min(cache.step.points, count * detail.countFactor),
    }));
    const prefixes = [{ box: cache.wholeSpace, to: count }, ...details];
    const isLoaded = cache.hasCurves && prefixes.every((prefix) => cache.has(prefix));
    return { count, details, prefixes, isLoaded };
  }

  private requestRows(): void {
    const current = this.stepCache();
    const offsets = this.isPlaying.value ? PRELOAD_WHILE_PLAYING : PRELOAD_WHILE_PAUSED;
    const { isLoaded, count } = this.wantedRows(current);
    const preloadFitsInMemory = count * offsets.length <= maxPointCount(this.dataset);
    const neighbours = preloadFitsInMemory ? offsets.map((offset) => this.stepCache(offset)) : [];
    this.setActiveSteps([...new Set([current, ...neighbours])]);
    // The neighbours start once the current step is loaded. Those that are under way go on.
    for (const cache of isLoaded ? this.activeSteps : [current]) {
      cache.load(this.wantedRows(cache).prefixes);
    }
  }

  private setActiveSteps(steps: StepCache[]): void {
    for (const cache of this.activeSteps) {
      if (!steps.includes(cache)) cache.cancelRequests();
    }
    this.activeSteps = steps;
    evictSteps(steps);
  }

  private updateVisibleRows(): void {
    const cache = this.stepCache();
    const previous = this.visibleRows.peek();
    const wanted = this.wantedRows(cache);
    const count = Math.min(wanted.count, cache.loadedTo());
    const mayBePartial = !previous || previous.cache === cache || this.hasPartialDelayPassed.value;
    if (!wanted.isLoaded && !(mayBePartial && count > 0)) return;
    // The detail of the previous camera stays on the screen until that of this one is loaded.
    const complete = this.lastCompleteRows;
    const previousDetails = !wanted.isLoaded && complete?.cache === cache ? complete.details : [];
    const details = [...previousDetails, ...wanted.details]
      .map((detail) => ({ ...detail, to: Math.min(detail.to, cache.loadedTo(detail.box)) }))
      .filter((detail) => detail.to > count)
      .sort((a, b) => a.to - b.to);
    const rows = { cache, count, details, isComplete: wanted.isLoaded };
    if (rows.isComplete) this.lastCompleteRows = rows;
    this.visibleRows.value = rows;
  }

  private startPartialDelay(): (() => void) | undefined {
    // Reading the signal restarts the delay at each change of step.
    this.stepIndex.value;
    this.hasPartialDelayPassed.value = false;
    if (this.isPlaying.value) return;
    const timer = setTimeout(() => {
      this.hasPartialDelayPassed.value = true;
    }, PARTIAL_STEP_DELAY_MS);
    return () => clearTimeout(timer);
  }

  /** Playback waits until each step is loaded, so a slow link slows it down and drops no points. */
  private play(): (() => void) | undefined {
    if (!this.isPlaying.value) return;
    const timer = setInterval(() => {
      if (!this.wantedRows(this.stepCache()).isLoaded || document.hidden) return;
      viewState.step.value = (this.stepIndex.value + 1) % this.dataset.steps.length;
    }, PLAYBACK_STEP_MS);
    return () => clearInterval(timer);
  }
}
