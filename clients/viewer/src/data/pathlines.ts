/** The paths of the particles of the first ranks, fetched in blocks of steps. */

import { signal } from "@preact/signals";
import type { DatasetInfo } from "bluerank";
import type { DataSource } from "./step-cache";

/** How many steps a pathline reaches back. */
export const TRAIL_STEPS = 12;
const STEPS_PER_BLOCK = 32;
/** About how many positions are kept, half before the shown step and half after it. */
const MAX_CACHED_POSITIONS = 2e6;

/** A particle's move from one step to the next. */
export interface PathSegment {
  endStep: number;
  start: number[];
  end: number[];
}

/** The steps at which the shown segments end. At the start of a series, pathlines reach ahead. */
function trailOf(shownStep: number): { first: number; last: number } {
  return {
    first: Math.max(1, shownStep - TRAIL_STEPS + 1),
    last: Math.max(shownStep, TRAIL_STEPS),
  };
}

export class PathlineLoader {
  /** A counter that goes up whenever positions arrive. */
  readonly revision = signal(0);
  private readonly requestedBlocks = new Set<number>();
  /** The positions by step, and within a step by trajectory. */
  private readonly positions = new Map<number, Map<unknown, number[]>>();
  private readonly controller = new AbortController();

  constructor(
    private readonly source: DataSource,
    private readonly dataset: DatasetInfo,
    private readonly particleCount: number,
  ) {}

  /** Fetches what this step and the next few need, and drops the blocks that are far from them. */
  loadAround(step: number): void {
    const trail = trailOf(step);
    const firstBlock = Math.floor((trail.first - 1) / STEPS_PER_BLOCK);
    const lastStep = Math.min(trail.last + TRAIL_STEPS, this.dataset.steps.length - 1);
    for (let block = firstBlock; block * STEPS_PER_BLOCK <= lastStep; block++) {
      if (this.requestedBlocks.has(block)) continue;
      this.requestedBlocks.add(block);
      this.fetchBlock(block).catch((error) => {
        if (!this.controller.signal.aborted) this.source.onError(error);
      });
    }
    this.dropBlocksFarFrom(step);
  }

  close(): void {
    this.controller.abort();
  }

  segments(shownStep: number): PathSegment[] {
    const trail = trailOf(shownStep);
    const segments: PathSegment[] = [];
    for (let endStep = trail.first; endStep <= trail.last; endStep++) {
      for (const [trajectory, end] of this.positions.get(endStep) ?? []) {
        const start = this.positions.get(endStep - 1)?.get(trajectory);
        if (start && !this.wrapsAround(start, end)) segments.push({ endStep, start, end });
      }
    }
    return segments;
  }

  private dropBlocksFarFrom(step: number): void {
    for (const block of this.requestedBlocks) {
      const firstStep = block * STEPS_PER_BLOCK;
      if (Math.abs(firstStep - step) * this.particleCount < MAX_CACHED_POSITIONS / 2) continue;
      this.requestedBlocks.delete(block);
      for (let offset = 0; offset < STEPS_PER_BLOCK; offset++) {
        this.positions.delete(firstStep + offset);
      }
    }
  }

  /** Whether a particle left a periodic box and came back in on the other side. */
  private wrapsAround(start: number[], end: number[]): boolean {
    const box = this.dataset.periodic_box;
    const jumpsAlong = (edge: number[], axis: number) =>
      box?.periodic[axis] && Math.abs(end[axis] - start[axis]) > Math.abs(edge[axis]) / 2;
    return box?.vectors.some(jumpsAlong) ?? false;
  }

  private async fetchBlock(block: number): Promise<void> {
    const { name, version, dims } = this.dataset;
    const query = {
      first_step: block * STEPS_PER_BLOCK,
      last_step: (block + 1) * STEPS_PER_BLOCK - 1,
      to: this.particleCount,
      fields: [],
      version,
    };
    const stream = this.source.client.trajectories(name, query, { signal: this.controller.signal });
    for await (const { rows, columns } of stream) {
      const step = Number(columns._step.values[0]);
      const byTrajectory = this.positions.get(step) ?? new Map();
      for (let row = 0; row < rows; row++) {
        const position = columns.position.values.subarray(row * dims, (row + 1) * dims);
        byTrajectory.set(columns._trajectory.values[row], [...position]);
      }
      this.positions.set(step, byTrajectory);
      this.revision.value++;
    }
  }
}
