/** Records which ranks of a step are loaded where, so that no row is requested twice. */

import { type Box, enclosingBox, overlaps, shareFace, unboundedBox } from "./box";

export interface LoadedRegion extends Box {
  /** The rows in this box with a lower rank are loaded, and no others. */
  loadedTo: number;
}

export class LoadedRegions {
  /** The regions do not overlap, and together they fill all of space. */
  private regions: LoadedRegion[];

  constructor(dims: number) {
    this.regions = [{ ...unboundedBox(dims), loadedTo: 0 }];
  }

  /** The rank below which every row in the box is loaded. */
  loadedTo(box: Box): number {
    let lowest = Infinity;
    for (const region of this.regions) {
      if (overlaps(region, box)) lowest = Math.min(lowest, region.loadedTo);
    }
    return lowest;
  }

  /**
   * The regions within a box that lack ranks below `to`. The caller raises their `loadedTo` as rows
   * arrive. It must be done with them before it calls again, since a call splits and merges regions.
   */
  incompleteRegions(box: Box, to: number): LoadedRegion[] {
    const isIncomplete = (region: LoadedRegion) => region.loadedTo < to && overlaps(region, box);
    this.regions = mergeNeighbours(this.regions).flatMap((region) =>
      isIncomplete(region) ? splitAlongFaces(region, box) : region,
    );
    return this.regions.filter(isIncomplete);
  }
}

/** Splits a region into its part within a box, and up to two parts outside for each axis. */
function splitAlongFaces(region: LoadedRegion, box: Box): LoadedRegion[] {
  const outside: LoadedRegion[] = [];
  let inside = region;
  for (const axis of box.min.keys()) {
    const cutsInside = (face: number) => inside.min[axis] < face && face < inside.max[axis];
    if (cutsInside(box.min[axis])) {
      outside.push({ ...inside, max: inside.max.with(axis, box.min[axis]) });
      inside = { ...inside, min: inside.min.with(axis, box.min[axis]) };
    }
    if (cutsInside(box.max[axis])) {
      outside.push({ ...inside, min: inside.min.with(axis, box.max[axis]) });
      inside = { ...inside, max: inside.max.with(axis, box.max[axis]) };
    }
  }
  return [...outside, inside];
}

/** Each region costs a request, so neighbours that are loaded equally far become one. */
function mergeNeighbours(regions: LoadedRegion[]): LoadedRegion[] {
  const merged: LoadedRegion[] = [];
  const pending = [...regions];
  for (let region = pending.pop(); region; region = pending.pop()) {
    const { loadedTo } = region;
    const index = merged.findIndex(
      (other) => other.loadedTo === loadedTo && shareFace(other, region),
    );
    if (index < 0) {
      merged.push(region);
    } else {
      const [neighbour] = merged.splice(index, 1);
      pending.push({ ...enclosingBox(region, neighbour), loadedTo });
    }
  }
  return merged;
}
