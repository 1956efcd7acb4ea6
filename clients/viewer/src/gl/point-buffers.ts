/** The vertex buffers that hold the shown step's rows on the GPU. */

import { createBufferFromTypedArray } from "twgl.js";
import type { Colourizer } from "../colour/colourizers";
import type { Quantity } from "../data/quantities";
import type { LoadedBatch, StepCache } from "../data/step-cache";
import type { SceneTransform } from "../scene/transform";
import { ATTRIBUTES } from "./programs";

/** The vector that is drawn as arrows. */
export interface ArrowField {
  components: Quantity[];
  /** The magnitude at which an arrow has its full length. */
  fullMagnitude: number;
}

/** What a batch's vertex attributes are computed from, beside its rows. */
export interface AttributeInputs {
  transform: SceneTransform;
  colourize: Colourizer;
  arrows?: ArrowField;
}

interface UploadedBatch {
  vertexArray: WebGLVertexArrayObject;
  buffersByAttribute: Map<string, WebGLBuffer>;
  /** The inputs of the last upload. Only the attributes whose input has changed are sent again. */
  inputs?: AttributeInputs;
}

export class PointBuffers {
  private step?: StepCache;
  private readonly uploads = new Map<LoadedBatch, UploadedBatch>();

  constructor(private readonly gl: WebGL2RenderingContext) {}

  /** Frees the buffers of any other step. */
  setStep(step: StepCache | undefined): void {
    if (step === this.step) return;
    for (const { vertexArray, buffersByAttribute } of this.uploads.values()) {
      this.gl.deleteVertexArray(vertexArray);
      for (const buffer of buffersByAttribute.values()) this.gl.deleteBuffer(buffer);
    }
    this.uploads.clear();
    this.step = step;
  }

  /** Binds a batch for drawing, and uploads those of its attributes that are missing or stale. */
  bind(batch: LoadedBatch, inputs: AttributeInputs): void {
    const { gl } = this;
    const uploaded: UploadedBatch = this.uploads.get(batch) ?? {
      vertexArray: gl.createVertexArray(),
      buffersByAttribute: new Map(),
    };
    const upload = (attribute: string, values: Float32Array | Uint8Array) => {
      const location = ATTRIBUTES.points.indexOf(attribute);
      const isBytes = values instanceof Uint8Array;
      gl.deleteBuffer(uploaded.buffersByAttribute.get(attribute) ?? null);
      uploaded.buffersByAttribute.set(attribute, createBufferFromTypedArray(gl, values));
      gl.enableVertexAttribArray(location);
      const type = isBytes ? gl.UNSIGNED_BYTE : gl.FLOAT;
      gl.vertexAttribPointer(location, values.length / batch.rows, type, isBytes, 0, 0);
    };
    gl.bindVertexArray(uploaded.vertexArray);
    const { transform, colourize, arrows } = inputs;
    const previous = uploaded.inputs;
    if (!previous) {
      const importance = batch.columns._importance?.values as Float32Array | undefined;
      const minWeight = batch.columns._min_weight?.values as Float32Array | undefined;
      upload("rank", new Float32Array(batch.ranks));
      upload("importance", importance ?? new Float32Array(batch.rows));
      upload("minWeight", minWeight ?? new Float32Array(batch.rows));
    }
    if (previous?.transform !== transform) {
      const { values, components } = batch.columns.position;
      const exact = transform.positionsToScene(values, components);
      const high = new Float32Array(exact);
      const low = high.map((rounded, index) => exact[index] - rounded);
      upload("positionHigh", high);
      upload("positionLow", low);
    }
    if (previous?.colourize !== colourize) upload("colour", colourize(batch));
    if (arrows && (previous?.arrows !== arrows || previous.transform !== transform)) {
      upload("arrow", arrowVectors(batch, arrows, transform));
    }
    this.uploads.set(batch, { ...uploaded, inputs });
  }
}

/** Each row's vector along the scene's axes, as a fraction of the full length. */
function arrowVectors(
  batch: LoadedBatch,
  { components, fullMagnitude }: ArrowField,
  transform: SceneTransform,
): Float32Array {
  const vectors = new Float32Array(3 * batch.rows);
  for (const [axis, dataAxis] of transform.dataAxes.entries()) {
    components[dataAxis]?.read(batch).forEach((value, row) => {
      vectors[3 * row + axis] = Number.isFinite(value) ? value / fullMagnitude : 0;
    });
  }
  return vectors;
}
