/** Moves the camera by pointer, wheel, touch and keys. */

import type { Camera, Projection } from "./camera";

/** What the controls act on. `x` and `y` are pixels right of and above the canvas's centre. */
export interface ControlTarget {
  /** The current projection, or undefined while no dataset is open. */
  projection(): Projection | undefined;
  /** Null resets the camera to show the whole scene. */
  setCamera(camera: Camera | null): void;
  depthAt(x: number, y: number): number;
  pick(x: number, y: number): void;
}

/** Pixels to the right and upwards. */
interface PixelOffset {
  x: number;
  y: number;
}

const CENTRE: PixelOffset = { x: 0, y: 0 };
/** A pointer that moves no further than this between down and up has clicked. */
const MAX_CLICK_PIXELS = 4;
/** Zooms that follow each other this soon are one gesture, and keep to the same depth. */
const ZOOM_GESTURE_MS = 300;
const KEY_ZOOM_FACTOR = 1.3;
const DOUBLE_CLICK_ZOOM_FACTOR = 2.5;
const PIXELS_PER_WHEEL_LINE = 33;
const LOG_ZOOM_PER_WHEEL_PIXEL = 0.002;
const KEY_DRAG_PIXELS = 40;
/** The drag that each arrow key stands for. */
const KEY_DRAGS: Record<string, PixelOffset> = {
  ArrowLeft: { x: KEY_DRAG_PIXELS, y: 0 },
  ArrowRight: { x: -KEY_DRAG_PIXELS, y: 0 },
  ArrowUp: { x: 0, y: -KEY_DRAG_PIXELS },
  ArrowDown: { x: 0, y: KEY_DRAG_PIXELS },
};

/** Listens to the canvas until `signal` is aborted. */
export function attachControls(
  canvas: HTMLElement,
  target: ControlTarget,
  signal: AbortSignal,
): void {
  const pointersDown = new Map<number, PixelOffset>();
  let draggedPixels = 0;
  let lastZoomTime = -Infinity;

  const on = <K extends keyof HTMLElementEventMap>(
    type: K,
    listener: (event: HTMLElementEventMap[K]) => void,
  ) => canvas.addEventListener(type, listener, { signal, passive: false });

  const positionOf = (event: MouseEvent): PixelOffset => {
    const { left, top, width, height } = canvas.getBoundingClientRect();
    return { x: event.clientX - left - width / 2, y: top + height / 2 - event.clientY };
  };
  const drag = ({ x, y }: PixelOffset, mode: "pan" | "orbit") => {
    const projection = target.projection();
    if (!projection) return;
    const pans = mode === "pan" || projection.isFlat;
    target.setCamera(pans ? projection.panned(x, y) : projection.orbited(x, y));
  };
  const zoom = (factor: number, { x, y }: PixelOffset) => {
    const isNewGesture = performance.now() - lastZoomTime > ZOOM_GESTURE_MS;
    const depth = isNewGesture ? target.depthAt(x, y) : 1;
    lastZoomTime = performance.now();
    const projection = target.projection();
    if (projection) target.setCamera(projection.zoomed(factor, x, y, depth));
  };

  on("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointersDown.set(event.pointerId, positionOf(event));
    // A second finger or another button never makes a click.
    draggedPixels = pointersDown.size > 1 || event.button !== 0 ? Infinity : 0;
  });
  on("pointermove", (event) => {
    const previous = pointersDown.get(event.pointerId);
    if (!previous) return;
    const current = positionOf(event);
    pointersDown.set(event.pointerId, current);
    const move = { x: current.x - previous.x, y: current.y - previous.y };
    draggedPixels += Math.hypot(move.x, move.y);
    const otherFinger = [...pointersDown.values()].find((position) => position !== current);
    if (otherFinger) {
      const gapTo = ({ x, y }: PixelOffset) =>
        Math.hypot(x - otherFinger.x, y - otherFinger.y) || 1;
      const midpoint = { x: (current.x + otherFinger.x) / 2, y: (current.y + otherFinger.y) / 2 };
      drag({ x: move.x / 2, y: move.y / 2 }, "pan");
      zoom(gapTo(current) / gapTo(previous), midpoint);
    } else if (draggedPixels > MAX_CLICK_PIXELS) {
      drag(move, event.shiftKey || event.buttons !== 1 ? "pan" : "orbit");
    }
  });
  on("pointerup", (event) => {
    const wasDown = pointersDown.delete(event.pointerId);
    if (!wasDown || draggedPixels > MAX_CLICK_PIXELS) return;
    const { x, y } = positionOf(event);
    target.pick(x, y);
  });
  on("pointercancel", (event) => pointersDown.delete(event.pointerId));
  on("contextmenu", (event) => event.preventDefault());
  on("dblclick", (event) => zoom(DOUBLE_CLICK_ZOOM_FACTOR, positionOf(event)));
  on("wheel", (event) => {
    event.preventDefault();
    const unit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : PIXELS_PER_WHEEL_LINE;
    // A pinch on a touchpad comes as a wheel event with Ctrl, in much smaller steps.
    const pixels = event.deltaY * unit * (event.ctrlKey ? 5 : 1);
    zoom(Math.exp(-pixels * LOG_ZOOM_PER_WHEEL_PIXEL), positionOf(event));
  });
  on("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const keyDrag = KEY_DRAGS[event.key];
    if (keyDrag) drag(keyDrag, event.shiftKey ? "pan" : "orbit");
    else if (event.key === "+" || event.key === "=") zoom(KEY_ZOOM_FACTOR, CENTRE);
    else if (event.key === "-") zoom(1 / KEY_ZOOM_FACTOR, CENTRE);
    else if (event.key === "Home" || event.key === "0") target.setCamera(null);
    else if (event.key === "Enter") target.pick(CENTRE.x, CENTRE.y);
    else return;
    event.preventDefault();
  });
}
