/** The step caches of all datasets, kept within a share of the device's memory. */

import type { DatasetInfo } from "bluerank";
import { type DataSource, StepCache } from "./step-cache";

/** Only some browsers tell the device's memory. */
const deviceGibibytes = (globalThis.navigator as { deviceMemory?: number })?.deviceMemory ?? 4;
export const MEMORY_BUDGET_BYTES = (Math.min(deviceGibibytes, 8) / 4) * 2 ** 30;

/** The least recently used step comes first. */
const caches = new Map<string, StepCache>();

/** Finds or creates a step's cache, and marks it as the most recently used. */
export function stepCacheFor(dataset: DatasetInfo, index: number, source: DataSource): StepCache {
  const step = dataset.steps[index];
  const key = `${dataset.name} ${index} ${step.version}`;
  const cache = caches.get(key) ?? new StepCache(dataset, step, source);
  cache.source = source;
  caches.delete(key);
  caches.set(key, cache);
  return cache;
}

/**
 * Drops the least recently used steps until the rest fit in the budget. A step that is in use is
 * dropped only if it exceeds the budget alone.
 */
export function evictSteps(inUse: StepCache[]): void {
  let totalBytes = [...caches.values()].reduce((sum, cache) => sum + cache.bytes, 0);
  for (const [key, cache] of caches) {
    if (totalBytes <= MEMORY_BUDGET_BYTES) return;
    if (inUse.includes(cache) && cache.bytes <= MEMORY_BUDGET_BYTES) continue;
    cache.cancelRequests();
    caches.delete(key);
    totalBytes -= cache.bytes;
  }
}
