import type { StepInfo } from "./types.js";

/**
 * The rule for `_weight` in the first `count` rows of a step: from a row's `_importance` to the
 * number of source points that it stands for. `step` comes from `Client.step`. Where the step has
 * the column `_min_weight`, a row weighs the greater of this number and that.
 */
export function weigher(step: StepInfo, count: number): (importance?: number) => number {
  const rows = Math.max(1, Math.min(count, step.points));
  const entries = step.importance_scale ?? [];
  const last = entries.at(-1);
  if (!last) return () => step.source_points / rows;
  if (rows > last.count) {
    // Rows of no importance come after all others, and are an even sample of their kind.
    const rest = (step.source_points - last.count) / (rows - last.count);
    return (importance) => (importance === 0 ? rest : 1);
  }
  const after = entries.findIndex((entry) => entry.count >= rows);
  const [low, high] = [entries[after - 1] ?? { count: 0, scale: 0 }, entries[after]];
  const share = (rows - low.count) / (high.count - low.count);
  const scale = low.scale * (1 - share) + high.scale * share;
  return (importance = 1) => 1 / Math.min(1, scale * importance);
}
