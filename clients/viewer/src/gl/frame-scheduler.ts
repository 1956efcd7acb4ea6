/** Decides when to draw and how much: one frame at a time, with fewer points while the camera moves. */

import type { Renderer, Scene } from "./renderer";

const TARGET_FRAME_MS = 33;
const MIN_ROWS_PER_FRAME = 10_000;
/** How long after its last move the camera counts as moving. */
const CAMERA_MOVING_MS = 200;

/** A frame that the GPU has finished. */
export interface DrawnFrame {
  scene: Scene | null;
  rowCount: number;
  /** Whether the frame shows all rows of the newest scene, so that no other will follow. */
  isFinal: boolean;
}

export class FrameScheduler {
  private scene: Scene | null = null;
  private needsFrame = false;
  private isRunning = false;
  private lastCameraMoveTime = -Infinity;
  /** Estimates from the last frames: the rows in the whole scene, and those that a frame has time for. */
  private rowsInScene = 0;
  private rowsPerFrame = Infinity;

  constructor(
    private readonly renderer: Renderer,
    private readonly onFrame: (frame: DrawnFrame) => void,
    private readonly onError: (error: unknown) => void,
  ) {}

  setScene(scene: Scene | null): void {
    if (!scene && !this.scene) return;
    if (scene && this.scene && scene.projection !== this.scene.projection) {
      this.lastCameraMoveTime = performance.now();
    }
    this.scene = scene;
    this.needsFrame = true;
    if (!this.isRunning) this.drawUntilCurrent().catch(this.onError);
  }

  private isCameraMoving(): boolean {
    return performance.now() - this.lastCameraMoveTime < CAMERA_MOVING_MS;
  }

  private async drawUntilCurrent(): Promise<void> {
    this.isRunning = true;
    try {
      // Yielding once lets changes that come together make one frame.
      await null;
      while (this.needsFrame && !this.renderer.gl.isContextLost()) await this.drawFrame();
    } finally {
      this.isRunning = false;
    }
  }

  private async drawFrame(): Promise<void> {
    const { scene } = this;
    const startTime = performance.now();
    const affordableFraction = Math.min(1, this.rowsPerFrame / (this.rowsInScene || 1));
    const rankFraction = this.isCameraMoving() ? affordableFraction : 1;
    this.needsFrame = false;
    const rowCount = this.renderer.draw(scene, rankFraction);
    await waitForGpu(this.renderer.gl);
    this.rowsInScene = rowCount / rankFraction;
    this.updateRowsPerFrame(rowCount, performance.now() - startTime);
    this.onFrame({ scene, rowCount, isFinal: rankFraction === 1 && !this.needsFrame });
    if (rankFraction < 1) {
      // A thinned frame is followed by a full one when the camera rests.
      while (!this.needsFrame && this.isCameraMoving()) await nextAnimationFrame();
      this.needsFrame = true;
    }
  }

  private updateRowsPerFrame(rowCount: number, elapsedMs: number): void {
    const speed = TARGET_FRAME_MS / elapsedMs;
    const measured = rowCount * speed;
    // The screen's refresh rate hides how quick a quick frame was, so only a slow one lowers the estimate.
    const estimate = speed < 0.8 ? measured : Math.max(this.rowsPerFrame, measured);
    this.rowsPerFrame = Math.max(MIN_ROWS_PER_FRAME, estimate);
  }
}

const nextAnimationFrame = () => new Promise(requestAnimationFrame);

/** Frames that were queued before the GPU is done would make the picture lag behind the pointer. */
async function waitForGpu(gl: WebGL2RenderingContext): Promise<void> {
  const fence = gl.fenceSync(gl.SYNC_GPU_COMMANDS_COMPLETE, 0);
  gl.flush();
  do await nextAnimationFrame();
  while (fence && gl.getSyncParameter(fence, gl.SYNC_STATUS) === gl.UNSIGNALED);
  gl.deleteSync(fence);
}
