/** The shader programs, each compiled when it is first used. */

import { createProgramInfo, type ProgramInfo, setUniforms } from "twgl.js";
import { MAX_DETAIL_BOXES } from "../scene/detail-boxes";
import camera from "./camera.glsl";
import compositeFragment from "./composite.frag.glsl";
import compositeVertex from "./composite.vert.glsl";
import depth from "./depth.glsl";
import linesFragment from "./lines.frag.glsl";
import linesVertex from "./lines.vert.glsl";
import pointsFragment from "./points.frag.glsl";
import pointsVertex from "./points.vert.glsl";

/** Each program's vertex and fragment shader. */
const SHADER_SOURCES = {
  points: [camera + pointsVertex, pointsFragment],
  lines: [camera + linesVertex, linesFragment],
  composite: [compositeVertex, compositeFragment],
};

type ProgramName = keyof typeof SHADER_SOURCES;

/** An attribute's index is its location, so that a program's variants share their vertex arrays. */
export const ATTRIBUTES = {
  points: ["positionHigh", "positionLow", "rank", "importance", "minWeight", "colour", "arrow"],
  lines: ["start", "end", "opacities"],
  composite: [],
};

/** The boxes of the previous camera are drawn too, until those of the current one are loaded. */
const MAX_DRAWN_DETAIL_BOXES = 2 * MAX_DETAIL_BOXES;

export class ShaderPrograms {
  private readonly compiled = new Map<string, ProgramInfo>();

  constructor(private readonly gl: WebGL2RenderingContext) {}

  /** Makes a program current. Its shaders see `variant`, in upper case, as a defined macro. */
  use(name: ProgramName, variant: string, uniforms: object): void {
    const key = `${name} ${variant}`;
    const program = this.compiled.get(key) ?? this.compile(name, variant);
    this.compiled.set(key, program);
    this.gl.useProgram(program.program);
    setUniforms(program, uniforms);
  }

  private compile(name: ProgramName, variant: string): ProgramInfo {
    const header = [
      "#version 300 es",
      `#define ${variant.toUpperCase()}`,
      `#define MAX_DRAWN_DETAIL_BOXES ${MAX_DRAWN_DETAIL_BOXES}`,
      "precision highp float;",
      depth,
    ].join("\n");
    const sources = SHADER_SOURCES[name].map((source) => header + source);
    const program = createProgramInfo(this.gl, sources, ATTRIBUTES[name]);
    if (!program) throw new Error(`this browser cannot compile the shader for ${variant}`);
    return program;
  }
}
