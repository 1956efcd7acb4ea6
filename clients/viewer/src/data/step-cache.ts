/** The loaded rows of one step, and the requests for those that are missing. */

import { signal } from "@preact/signals";
import type { Batch, Client, DatasetInfo, StepInfo } from "bluerank";
import { type Box, encloses, toBboxParameter, unboundedBox } from "./box";
import { type LoadedRegion, LoadedRegions } from "./loaded-regions";

/** The memory that a row needs beside its columns: its rank, and its copy for drawing. */
export const ROW_OVERHEAD_BYTES = 44;
/** A guess at the memory of one text value. */
const TEXT_BYTES = 32;

export interface LoadedBatch extends Batch {
  /** Each row's rank, in ascending order. */
  ranks: Float64Array;
  /** The box that the rows were requested for. */
  box: Box;
}

/** The rows in a box whose rank is below `to`. */
export interface BoxPrefix {
  box: Box;
  to: number;
}

/** Where rows come from, and where a failure to load them is reported. */
export interface DataSource {
  client: Client;
  onError(error: unknown): void;
}

/** How many of a batch's rows have a rank below `to`. */
export function countRowsBelow({ ranks }: LoadedBatch, to: number): number {
  let low = 0;
  let high = ranks.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ranks[middle] < to) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class StepCache {
  readonly batches: LoadedBatch[] = [];
  /** A counter that goes up whenever rows or the curves arrive. */
  readonly revision = signal(0);
  readonly wholeSpace: Box;
  /** An estimate of the memory that the loaded rows take. */
  bytes = 0;
  /** Whether `step` has its error curve and importance scale, which a dataset's description omits. */
  hasCurves = false;
  private readonly datasetName: string;
  private readonly regions: LoadedRegions;
  private wanted: BoxPrefix[] = [];
  private rowRequest?: BoxPrefix & { controller: AbortController };
  private curveRequest?: AbortController;

  constructor(
    dataset: DatasetInfo,
    public step: StepInfo,
    public source: DataSource,
  ) {
    this.datasetName = dataset.name;
    this.wholeSpace = unboundedBox(dataset.dims);
    this.regions = new LoadedRegions(dataset.dims);
  }

  /** The rank below which every row in the box is loaded. */
  loadedTo(box = this.wholeSpace): number {
    return Math.min(this.step.points, this.regions.loadedTo(box));
  }

  has({ box, to }: BoxPrefix): boolean {
    return this.loadedTo(box) >= Math.min(to, this.step.points);
  }

  /** The batches that hold the first `count` ranks, each with its number of such rows. */
  batchesOfPrefix(count: number): { batch: LoadedBatch; rows: number }[] {
    return this.batches
      .map((batch) => ({ batch, rows: countRowsBelow(batch, count) }))
      .filter(({ rows }) => rows > 0);
  }

  /** Loads the curves, and these prefixes in turn. A request for any other rows is cancelled. */
  load(wanted: BoxPrefix[]): void {
    this.wanted = wanted;
    const request = this.rowRequest;
    if (!request) {
      this.fetchWantedRows();
    } else if (!wanted.some(({ box, to }) => encloses(box, request.box) && to >= request.to)) {
      request.controller.abort();
    }
    if (!this.hasCurves && !this.curveRequest) this.fetchCurves();
  }

  cancelRequests(): void {
    this.wanted = [];
    this.rowRequest?.controller.abort();
    this.curveRequest?.abort();
    this.curveRequest = undefined;
  }

  private async fetchCurves(): Promise<void> {
    this.curveRequest = new AbortController();
    const { signal } = this.curveRequest;
    try {
      const step = await this.source.client.step(this.datasetName, this.step.index, { signal });
      // If the step was replaced meanwhile, the request for its rows reports that.
      if (step.version === this.step.version) this.step = step;
      this.hasCurves = true;
      this.revision.value++;
    } catch (error) {
      if (!signal.aborted) this.source.onError(error);
    }
  }

  /** Fetches one prefix at a time, as `incompleteRegions` demands, and its regions in parallel. */
  private async fetchWantedRows(): Promise<void> {
    const nextMissing = () => this.wanted.find((prefix) => !this.has(prefix));
    for (let prefix = nextMissing(); prefix; prefix = nextMissing()) {
      const controller = new AbortController();
      this.rowRequest = { ...prefix, controller };
      const to = Math.min(prefix.to, this.step.points);
      const regions = this.regions.incompleteRegions(prefix.box, to);
      const results = await Promise.allSettled(
        regions.map((region) => this.fetchRegion(region, to, controller.signal)),
      );
      const failure = results.find((result) => result.status === "rejected");
      if (failure && !controller.signal.aborted) {
        this.wanted = [];
        this.source.onError(failure.reason);
      }
    }
    this.rowRequest = undefined;
  }

  private async fetchRegion(region: LoadedRegion, to: number, signal: AbortSignal): Promise<void> {
    const { index, version, bounds } = this.step;
    const bbox = encloses(region, this.wholeSpace) ? undefined : toBboxParameter(region, bounds);
    // A region outside the step's bounds needs no request. It still yields once, so that
    // `revision` never changes within the effect that called `load`.
    await null;
    if (bbox !== null) {
      const query = { from: region.loadedTo, to, bbox, version };
      const stream = this.source.client.points(this.datasetName, index, query, { signal });
      for await (const batch of stream) this.addBatch(batch, region);
    }
    region.loadedTo = to;
    this.revision.value++;
  }

  private addBatch(batch: Batch, region: LoadedRegion): void {
    // The server sends ranks only with a `bbox`. Without one, they are consecutive.
    const sentRanks = batch.columns._rank?.values as BigUint64Array | undefined;
    const ranks = new Float64Array(batch.rows).map((_, row) =>
      sentRanks ? Number(sentRanks[row]) : region.loadedTo + row,
    );
    this.batches.push({ ...batch, ranks, box: region });
    this.bytes += estimateBytes(batch);
    region.loadedTo = ranks[batch.rows - 1] + 1;
    this.revision.value++;
  }
}

function estimateBytes({ rows, columns }: Batch): number {
  let bytes = rows * ROW_OVERHEAD_BYTES;
  for (const { values } of Object.values(columns)) {
    bytes += Array.isArray(values) ? values.length * TEXT_BYTES : values.byteLength;
  }
  return bytes;
}
