/**
 * Converts between the data's coordinates and the scene's. The scene is centred on the data, has a
 * radius of about 1, and has z up. In a flat scene, z is 0.
 */

import type { Bounds, DatasetInfo } from "bluerank";
import { enclosingBox } from "../data/box";
import { type Vec3, vec3 } from "../numbers";

/** Beyond this ratio of the two longest sides, the axes are taken to have different units. */
const MAX_UNSTRETCHED_RATIO = 50;

/** The order of the axes in a flat scene, by the data's axis that has no extent. */
const FLAT_AXIS_ORDERS: Vec3[] = [
  [1, 2, 0],
  [0, 2, 1],
  [0, 1, 2],
];

const sidesOf = ({ min, max }: Bounds) => vec3((axis) => (max[axis] ?? 0) - (min[axis] ?? 0));

export function boundsOfAllSteps({ steps, dims }: DatasetInfo): Bounds {
  const nonEmpty = steps.map((step) => step.bounds).filter((bounds) => bounds.min.length > 0);
  if (nonEmpty.length === 0) return { min: Array(dims).fill(0), max: Array(dims).fill(0) };
  return nonEmpty.reduce(enclosingBox);
}

export class SceneTransform {
  readonly isFlat: boolean;
  /** Whether each axis is scaled on its own, so that the data fills a cube. */
  readonly isStretched: boolean;
  /** For each axis of the scene, the axis of the data that it shows. */
  readonly dataAxes: Vec3;
  /** For each axis of the scene, the length of one unit in the data's coordinates. */
  readonly unitLengths: Vec3;
  /** The bounds of all steps, in scene coordinates. */
  readonly min: Vec3;
  readonly max: Vec3;
  private readonly origin: Vec3;

  constructor(dataset: DatasetInfo, up: "z" | "y", stretch: boolean | null) {
    const bounds = boundsOfAllSteps(dataset);
    const sides = sidesOf(bounds);
    const flatAxis = sides.lastIndexOf(0);
    const [, middleSide, longestSide] = sides.toSorted((a, b) => a - b);
    this.isFlat = flatAxis >= 0;
    this.isStretched =
      stretch ?? (middleSide > 0 && longestSide > MAX_UNSTRETCHED_RATIO * middleSide);
    this.dataAxes = FLAT_AXIS_ORDERS[flatAxis] ?? (up === "y" ? [2, 0, 1] : [0, 1, 2]);
    // The first step with an extent sets the origin and the radius, so that the camera in a link
    // stays right when steps are appended.
    const firstStep = dataset.steps.find((step) => sidesOf(step.bounds).some(Boolean));
    const firstBounds = firstStep?.bounds ?? bounds;
    const firstSides = sidesOf(firstBounds);
    const radius = Math.hypot(...firstSides) / 2 || 1;
    this.origin = this.inSceneOrder((axis) => (firstBounds.min[axis] ?? 0) + firstSides[axis] / 2);
    this.unitLengths = this.inSceneOrder((axis) => (this.isStretched && sides[axis] / 2) || radius);
    this.min = this.toScene(bounds.min);
    this.max = this.toScene(bounds.max);
  }

  private inSceneOrder(valueOfDataAxis: (axis: number) => number): Vec3 {
    return vec3((axis) => valueOfDataAxis(this.dataAxes[axis]));
  }

  toScene(position: ArrayLike<number>): Vec3 {
    return vec3((axis) => {
      const coordinate = position[this.dataAxes[axis]] ?? 0;
      return (coordinate - this.origin[axis]) / this.unitLengths[axis];
    });
  }

  /** The data's coordinate for a coordinate along one of the scene's axes. */
  toData(axis: number, coordinate: number): number {
    return coordinate * this.unitLengths[axis] + this.origin[axis];
  }

  /** As `toScene` for interleaved positions. The result has three numbers for each point. */
  positionsToScene(positions: ArrayLike<number>, dims: number): Float64Array {
    const rows = positions.length / dims;
    const result = new Float64Array(3 * rows);
    for (let axis = 0; axis < dims; axis++) {
      const dataAxis = this.dataAxes[axis];
      const origin = this.origin[axis];
      const unitLength = this.unitLengths[axis];
      for (let row = 0; row < rows; row++) {
        result[3 * row + axis] = (positions[dims * row + dataAxis] - origin) / unitLength;
      }
    }
    return result;
  }
}
