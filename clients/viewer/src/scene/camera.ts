/** A camera that orbits a target, or looks straight down on a flat scene. */

import { clamp, dot, type Vec3, vec3 } from "../numbers";
import type { SceneTransform } from "./transform";

/** The target and the distance are in scene coordinates, and the angles in radians. */
export interface Camera {
  target: Vec3;
  distance: number;
  yaw: number;
  pitch: number;
}

/** The size of the canvas in CSS pixels. */
export interface Viewport {
  width: number;
  height: number;
}

/** The tangent of half the vertical field of view. */
const TAN_HALF_FOV = 0.3;
const MIN_DISTANCE = 1e-11;
const MAX_DISTANCE = 1e9;
const RADIANS_PER_PIXEL = 0.006;

/** How a camera maps the scene to a viewport. `camera.glsl` projects in the same way. */
export class Projection {
  readonly right: Vec3;
  readonly up: Vec3;
  /** The direction from the target to the camera. */
  readonly back: Vec3;
  /** Pixels per unit of the scene, at the target's depth. */
  readonly pixelsPerUnit: number;

  constructor(
    readonly camera: Camera,
    readonly viewport: Viewport,
    readonly isFlat: boolean,
  ) {
    const { yaw, pitch } = isFlat ? { yaw: 0, pitch: Math.PI / 2 } : camera;
    const sinPitch = Math.sin(pitch);
    const cosPitch = Math.cos(pitch);
    const heading: Vec3 = [-Math.sin(yaw), Math.cos(yaw), 0];
    this.right = [heading[1], -heading[0], 0];
    this.up = [heading[0] * sinPitch, heading[1] * sinPitch, cosPitch];
    this.back = [-heading[0] * cosPitch, -heading[1] * cosPitch, sinPitch];
    this.pixelsPerUnit = viewport.height / 2 / TAN_HALF_FOV / camera.distance;
  }

  /** A point's pixels right of and above the centre, and its depth in units of the target's. */
  project(point: Vec3): Vec3 {
    const offset = vec3((axis) => point[axis] - this.camera.target[axis]);
    const depth = this.isFlat ? 1 : 1 - dot(offset, this.back) / this.camera.distance;
    const scale = this.pixelsPerUnit / depth;
    return [dot(offset, this.right) * scale, dot(offset, this.up) * scale, depth];
  }

  /** The camera after the picture is dragged `x` pixels right and `y` pixels up. */
  panned(x: number, y: number): Camera {
    const shift = vec3((axis) => (x * this.right[axis] + y * this.up[axis]) / this.pixelsPerUnit);
    return { ...this.camera, target: vec3((axis) => this.camera.target[axis] - shift[axis]) };
  }

  /** The camera after a drag of so many pixels has turned it around its target. */
  orbited(x: number, y: number): Camera {
    const yaw = (this.camera.yaw - x * RADIANS_PER_PIXEL) % (2 * Math.PI);
    const pitch = clamp(this.camera.pitch - y * RADIANS_PER_PIXEL, -Math.PI / 2, Math.PI / 2);
    return { ...this.camera, yaw, pitch };
  }

  /** The camera, `factor` times nearer to the point at this pixel and depth, which stays in place. */
  zoomed(factor: number, x = 0, y = 0, depth = 1): Camera {
    const distanceToPoint = this.camera.distance * depth;
    const distance = clamp(distanceToPoint / factor, MIN_DISTANCE, MAX_DISTANCE);
    const panFraction = (distanceToPoint - distance) / this.camera.distance;
    const pannedTarget = this.panned(-x * panFraction, -y * panFraction).target;
    // The target moves to the point's depth, so that the camera then orbits what was zoomed to.
    const advance = distanceToPoint - this.camera.distance;
    const target = vec3((axis) => pannedTarget[axis] - advance * this.back[axis]);
    return { ...this.camera, distance, target };
  }
}

/** The corners of the scene's bounding box. Bit `axis` of a corner's index is set at the maximum. */
export function cornersOf({ min, max }: SceneTransform): Vec3[] {
  return Array.from({ length: 8 }, (_, index) =>
    vec3((axis) => ((index >> axis) & 1 ? max[axis] : min[axis])),
  );
}

/** The camera that shows the whole scene. It looks down more steeply on terrain. */
export function overviewCamera(transform: SceneTransform, viewport: Viewport): Camera {
  const { min, max, isFlat } = transform;
  const filledFraction = isFlat ? 0.94 : 1;
  const target = vec3((axis) => (min[axis] + max[axis]) / 2);
  const [width, depth, height] = vec3((axis) => max[axis] - min[axis]);
  const isTerrain = height < 0.15 * Math.max(width, depth);
  const angles = isTerrain ? { yaw: 0.2, pitch: 0.85 } : { yaw: 0.5, pitch: 0.35 };
  const camera = { target, distance: 1, ...angles };
  const { right, up, back } = new Projection(camera, viewport, isFlat);
  const distancesToFit = cornersOf(transform).map((corner) => {
    const offset = vec3((axis) => corner[axis] - target[axis]);
    const horizontal = (Math.abs(dot(offset, right)) * viewport.height) / viewport.width;
    const vertical = Math.abs(dot(offset, up));
    return Math.max(horizontal, vertical) / TAN_HALF_FOV / filledFraction + dot(offset, back);
  });
  return { ...camera, distance: Math.max(...distancesToFit) || 1 };
}
