/** Draws a scene with WebGL 2. */

import { type StepInfo, weigher } from "bluerank";
import {
  bindFramebufferInfo,
  createFramebufferInfo,
  type FramebufferInfo,
  resizeFramebufferInfo,
} from "twgl.js";
import { overlaps } from "../data/box";
import { countRowsBelow } from "../data/step-cache";
import { type Interval, type Vec3, vec3 } from "../numbers";
import type { Projection } from "../scene/camera";
import { fadeFractionOf } from "../scene/detail-boxes";
import type { VisibleRows } from "../step-loader";
import type { PointStyle } from "../view-state";
import { type AttributeInputs, PointBuffers } from "./point-buffers";
import { ShaderPrograms } from "./programs";

const BACKGROUND_RGBA = [0.043, 0.055, 0.078, 1] as const;
const OUTLINE_WIDTH_PIXELS = 1;
const PATHLINE_WIDTH_PIXELS = 1.3;
/** The floats of each attribute of a line: its start, its end, and their opacities. */
const LINE_ATTRIBUTE_SIZES = [3, 3, 2];
const FLOATS_PER_LINE = LINE_ATTRIBUTE_SIZES.reduce((sum, size) => sum + size);
const FLOAT_BYTES = Float32Array.BYTES_PER_ELEMENT;

/** A line segment in scene coordinates, with an opacity at each end. */
export interface Line {
  ends: [Vec3, Vec3];
  opacities: [number, number];
}

/** Everything that one picture is drawn from. */
export interface Scene extends AttributeInputs {
  rows: VisibleRows;
  projection: Projection;
  style: PointStyle;
  /** The diameter of a point of weight 1, in units of the scene. */
  unitPointSize: number;
  /** The smallest and the largest diameter of a point, in CSS pixels. */
  pixelLimits: Interval;
  /** The lines behind the points. */
  outline: Line[];
  /** The lines in front of the points. */
  pathlines: Line[];
}

export class Renderer {
  private readonly programs: ShaderPrograms;
  private readonly pointBuffers: PointBuffers;
  private readonly framebuffersByFormat = new Map<number, FramebufferInfo>();
  private readonly lineBuffer: WebGLBuffer;
  private readonly lineVertexArray: WebGLVertexArrayObject;

  constructor(readonly gl: WebGL2RenderingContext) {
    this.programs = new ShaderPrograms(gl);
    this.pointBuffers = new PointBuffers(gl);
    this.lineBuffer = gl.createBuffer();
    this.lineVertexArray = gl.createVertexArray();
    gl.bindVertexArray(this.lineVertexArray);
    gl.bindBuffer(gl.ARRAY_BUFFER, this.lineBuffer);
    let byteOffset = 0;
    for (const [location, size] of LINE_ATTRIBUTE_SIZES.entries()) {
      const stride = FLOATS_PER_LINE * FLOAT_BYTES;
      gl.enableVertexAttribArray(location);
      gl.vertexAttribPointer(location, size, gl.FLOAT, false, stride, byteOffset);
      gl.vertexAttribDivisor(location, 1);
      byteOffset += size * FLOAT_BYTES;
    }
  }

  /** Draws the first `rankFraction` of the scene's ranks, and returns how many rows that took. */
  draw(scene: Scene | null, rankFraction: number): number {
    const { gl } = this;
    this.pointBuffers.setStep(scene?.rows.cache);
    bindFramebufferInfo(gl, null);
    gl.clearColor(...BACKGROUND_RGBA);
    gl.clear(gl.COLOR_BUFFER_BIT);
    if (!scene) return 0;
    const densityFormat = scene.style === "density" ? this.blendableFloatFormat() : undefined;
    const style = scene.style === "density" && !densityFormat ? "points" : scene.style;
    // A density needs tone mapping and a 3D scene needs shading, so both take a second pass.
    const needsComposite = densityFormat || !scene.transform.isFlat;
    const offscreen = needsComposite ? this.offscreenFramebuffer(densityFormat ?? gl.RGBA8) : null;
    this.useAlphaBlending();
    this.drawLines(scene.outline, scene.projection, OUTLINE_WIDTH_PIXELS);
    if (offscreen) {
      bindFramebufferInfo(gl, offscreen);
      gl.clearColor(0, 0, 0, 0);
      gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
      gl.blendFunc(gl.ONE, densityFormat ? gl.ONE : gl.ZERO);
      if (!densityFormat) gl.enable(gl.DEPTH_TEST);
    }
    const rowCount = this.drawPoints({ ...scene, style }, rankFraction);
    if (offscreen) this.composite(offscreen, scene.projection, style);
    this.drawLines(scene.pathlines, scene.projection, PATHLINE_WIDTH_PIXELS);
    return rowCount;
  }

  /** The shaders write colours that are premultiplied by alpha. */
  private useAlphaBlending(): void {
    const { gl } = this;
    gl.disable(gl.DEPTH_TEST);
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
  }

  /** The most precise format in which this GPU can add up densities, if it has any. */
  private blendableFloatFormat(): number | undefined {
    const has = (extension: string) => this.gl.getExtension(extension) !== null;
    if (has("EXT_color_buffer_float") && has("EXT_float_blend")) return this.gl.RGBA32F;
    const hasHalfFloats = has("EXT_color_buffer_float") || has("EXT_color_buffer_half_float");
    return hasHalfFloats ? this.gl.RGBA16F : undefined;
  }

  /** A framebuffer of the canvas's size. The canvas itself stays bound. */
  private offscreenFramebuffer(internalFormat: number): FramebufferInfo {
    const { gl } = this;
    const attachments = [
      { internalFormat, minMag: gl.NEAREST },
      { internalFormat: gl.DEPTH_COMPONENT24, minMag: gl.NEAREST },
    ];
    const framebuffer =
      this.framebuffersByFormat.get(internalFormat) ?? createFramebufferInfo(gl, attachments);
    this.framebuffersByFormat.set(internalFormat, framebuffer);
    const { width, height } = framebuffer;
    if (width !== gl.drawingBufferWidth || height !== gl.drawingBufferHeight) {
      resizeFramebufferInfo(gl, framebuffer, attachments);
    }
    bindFramebufferInfo(gl, null);
    return framebuffer;
  }

  /** Pixels of the drawing buffer per CSS pixel. */
  private pixelRatio(projection: Projection): number {
    return this.gl.drawingBufferHeight / projection.viewport.height;
  }

  private cameraUniforms(projection: Projection): object {
    const { camera, right, up, back, isFlat } = projection;
    return {
      targetHigh: camera.target,
      targetLow: camera.target.map((exact) => exact - Math.fround(exact)),
      rotation: [0, 1, 2].flatMap((axis) => [right[axis], up[axis], back[axis]]),
      distanceToTarget: camera.distance,
      viewport: [this.gl.drawingBufferWidth, this.gl.drawingBufferHeight],
      pixelsPerUnit: projection.pixelsPerUnit * this.pixelRatio(projection),
      isFlat,
    };
  }

  private drawPoints(scene: Scene, rankFraction: number): number {
    const { projection } = scene;
    const { step, batches } = scene.rows.cache;
    const thinned = (to: number) => Math.ceil(to * rankFraction);
    const count = thinned(scene.rows.count);
    const details = scene.rows.details.map((detail) => ({ ...detail, to: thinned(detail.to) }));
    const pixelRatio = this.pixelRatio(projection);
    this.programs.use("points", scene.style, {
      ...this.cameraUniforms(projection),
      count,
      sourcePoints: step.source_points,
      importanceScale: importanceScaleOf(step, count),
      detailBoxCount: details.length,
      // WebGL refuses an empty array as a uniform.
      ...(details.length > 0 && {
        detailCentres: details.flatMap(({ centre }) => offsetFromTarget(centre, projection)),
        detailHalfSizes: details.flatMap(({ halfSize }) => halfSize),
        detailPrefixes: details.flatMap(({ to }) => [to, importanceScaleOf(step, to)]),
      }),
      fadeFraction: fadeFractionOf(scene.transform),
      unitPointSize: scene.unitPointSize,
      pixelLimits: scene.pixelLimits.map((pixels) => Math.max(1, pixels * pixelRatio)),
      brightness: scene.pathlines.length > 0 ? 0.7 : 1,
    });
    let rowCount = 0;
    for (const batch of batches) {
      const overlapping = details.filter((detail) => overlaps(detail.box, batch.box));
      const rows = countRowsBelow(batch, Math.max(count, ...overlapping.map(({ to }) => to)));
      if (rows === 0) continue;
      this.pointBuffers.bind(batch, scene);
      this.gl.drawArrays(this.gl.POINTS, 0, rows);
      rowCount += rows;
    }
    return rowCount;
  }

  /** Puts the points that were drawn off the screen on it: tone-mapped, or shaded by depth. */
  private composite(offscreen: FramebufferInfo, projection: Projection, style: PointStyle): void {
    const { gl } = this;
    bindFramebufferInfo(gl, null);
    this.useAlphaBlending();
    this.programs.use("composite", style === "density" ? "density" : "relief", {
      colourTexture: offscreen.attachments[0],
      depthTexture: offscreen.attachments[1],
      // Nearer cameras look at denser places, and so get a shorter exposure.
      minDensity: 0.12 * Math.max(1, 4 / projection.camera.distance) ** 0.8,
      dynamicRange: 300,
      shadingRadius: Math.max(1, Math.round(this.pixelRatio(projection))),
      shadingStrength: style === "points" ? 50 : 20,
    });
    gl.bindVertexArray(null);
    gl.drawArrays(gl.TRIANGLES, 0, 3);
    // The next frame could not draw into a texture that is still bound.
    for (const unit of [gl.TEXTURE1, gl.TEXTURE0]) {
      gl.activeTexture(unit);
      gl.bindTexture(gl.TEXTURE_2D, null);
    }
  }

  private drawLines(lines: Line[], projection: Projection, widthPixels: number): void {
    if (lines.length === 0) return;
    const { gl } = this;
    const values = new Float32Array(FLOATS_PER_LINE * lines.length);
    for (const [index, { ends, opacities }] of lines.entries()) {
      const start = offsetFromTarget(ends[0], projection);
      const end = offsetFromTarget(ends[1], projection);
      values.set([...start, ...end, ...opacities], FLOATS_PER_LINE * index);
    }
    this.programs.use("lines", "lines", {
      ...this.cameraUniforms(projection),
      lineWidth: widthPixels * this.pixelRatio(projection),
    });
    gl.bindVertexArray(this.lineVertexArray);
    gl.bindBuffer(gl.ARRAY_BUFFER, this.lineBuffer);
    gl.bufferData(gl.ARRAY_BUFFER, values, gl.STREAM_DRAW);
    gl.drawArraysInstanced(gl.TRIANGLE_STRIP, 0, 4, lines.length);
  }
}

/** The subtraction is done in float64, so that the result keeps its precision as a float32. */
function offsetFromTarget(point: Vec3, { camera }: Projection): Vec3 {
  return vec3((axis) => point[axis] - camera.target[axis]);
}

/** The factor by which a row's importance gives its probability of being in a prefix. */
function importanceScaleOf(step: StepInfo, count: number): number {
  if (!step.importance_scale?.length) return count / step.source_points;
  // A weight is 1 / min(1, scale * importance), so that of a tiny importance gives the scale.
  return 1e30 / weigher(step, count)(1e-30);
}
