/** The state of the view, which is kept in the URL's fragment so that a link restores it. */

import { batch, effect, type Signal, signal } from "@preact/signals";
import type { Interval } from "./numbers";
import type { Camera } from "./scene/camera";

export const POINT_STYLES = ["points", "spheres", "arrows", "density"] as const;
export type PointStyle = (typeof POINT_STYLES)[number];
export const MAX_PATHLINES = 10_000;

/** Browsers limit how often a page may rewrite its URL. */
const URL_UPDATE_DELAY_MS = 200;

interface UrlParameter<T> extends Signal<T> {
  /** Sets the value from the URL. Text that is missing or invalid gives the default. */
  setFromText(text: string | null): void;
  /** The text for the URL, or null if the parameter is left out because it has its default. */
  toText(): string | null;
}

function parameter<T>(
  defaultValue: T,
  parse: (text: string) => T | undefined,
  format: (value: NonNullable<T>) => string = String,
): UrlParameter<T> {
  const current = signal(defaultValue);
  return Object.assign(current, {
    setFromText(text: string | null) {
      current.value = (text === null ? undefined : parse(text)) ?? defaultValue;
    },
    toText() {
      if (current.value === defaultValue || current.value == null) return null;
      return format(current.value) || null;
    },
  });
}

const textParameter = () => parameter<string | null>(null, (text) => text);

/** Finite numbers between commas. If `length` is given, there must be that many. */
function parseNumbers(text: string, length?: number): number[] | undefined {
  const numbers = text.split(",").map((word) => (word.trim() ? Number(word) : Number.NaN));
  const hasRightLength = length === undefined || numbers.length === length;
  return numbers.every(Number.isFinite) && hasRightLength ? numbers : undefined;
}

const numberBetween = (min: number, max: number) => (text: string) =>
  parseNumbers(text, 1)?.find((number) => number >= min && number <= max);
const integerBetween = (min: number, max: number) => (text: string) =>
  /^\d+$/.test(text) ? numberBetween(min, max)(text) : undefined;

function parseBoolean(text: string): boolean | undefined {
  if (text === "true") return true;
  if (text === "false") return false;
  return undefined;
}

function parseIntervals(text: string): Interval[] | undefined {
  const ends = parseNumbers(text);
  if (!ends || ends.length % 2) return undefined;
  return Array.from({ length: ends.length / 2 }, (_, i) => [ends[2 * i], ends[2 * i + 1]]);
}

function parseCamera(text: string): Camera | undefined {
  const [x, y, z, distance, yaw, pitch] = parseNumbers(text, 6) ?? [];
  return distance > 0 ? { target: [x, y, z], distance, yaw, pitch } : undefined;
}

/** The nearer the camera is, the more decimals its target gets. */
function formatCamera({ target, distance, yaw, pitch }: Camera): string {
  const decimals = Math.max(0, Math.min(20, 4 - Math.floor(Math.log10(distance))));
  const position = target.map((number) => number.toFixed(decimals));
  const orbit = [distance, yaw, pitch].map((number) => number.toPrecision(5));
  return [...position, ...orbit].map(Number).join(",");
}

/**
 * Each key is a parameter's name in links, so it must not change. A value of null lets the viewer
 * choose one that suits the dataset.
 */
export const viewState = {
  dataset: textParameter(),
  step: parameter(0, integerBetween(0, Infinity)),
  count: parameter<number | null>(null, integerBetween(1, Infinity)),
  max_error: parameter<number | null>(null, numberBetween(0, Infinity)),
  style: parameter<PointStyle | null>(null, (text) => POINT_STYLES.find((name) => name === text)),
  size: parameter(1, numberBetween(0.25, 4)),
  arrows: textParameter(),
  pathlines: parameter(0, integerBetween(0, MAX_PATHLINES)),
  colour: textParameter(),
  map: textParameter(),
  log: parameter(false, parseBoolean),
  range: parameter<Interval | null>(null, (text) => parseIntervals(text)?.[0]),
  hide: parameter<Interval[]>([], parseIntervals),
  x: textParameter(),
  y: textParameter(),
  up: parameter<"z" | "y">("z", (text) => (text === "y" ? text : undefined)),
  stretch: parameter<boolean | null>(null, parseBoolean),
  camera: parameter<Camera | null>(null, parseCamera, formatCamera),
};

function setViewState(texts: URLSearchParams): void {
  batch(() => {
    for (const [key, state] of Object.entries(viewState)) state.setFromText(texts.get(key));
  });
}

/** Shows a dataset with every other parameter at its default. */
export function openDataset(dataset: string): void {
  setViewState(new URLSearchParams({ dataset }));
}

export function syncViewStateWithUrl(): void {
  const readUrl = () => setViewState(new URLSearchParams(location.hash.slice(1)));
  readUrl();
  addEventListener("hashchange", readUrl);
  effect(() => {
    const texts = new URLSearchParams();
    for (const [key, state] of Object.entries(viewState)) {
      const text = state.toText();
      if (text !== null) texts.set(key, text);
    }
    const hash = `#${String(texts).replaceAll("%2C", ",")}`;
    const timer = setTimeout(() => history.replaceState(null, "", hash), URL_UPDATE_DELAY_MS);
    return () => clearTimeout(timer);
  });
}
