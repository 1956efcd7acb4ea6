/** What a dataset is coloured by: the user's choices, and defaults for those left open. */

import { computed, type ReadonlySignal } from "@preact/signals";
import type { DatasetInfo } from "bluerank";
import {
  isColourName,
  type Quantity,
  quantitiesOf,
  type VectorQuantity,
  vectorsOf,
} from "../data/quantities";
import { columnOf, type StepPrefix, trimmedRange } from "../data/statistics";
import type { Interval } from "../numbers";
import { boundsOfAllSteps } from "../scene/transform";
import { ValueScale } from "../value-scale";
import { viewState } from "../view-state";
import { COLOUR_MAPS, categoricalMap } from "./colour-maps";
import { colourByRgb, colourByValue, withHiddenRanges } from "./colourizers";

/** The fraction of the values that may lie beyond each end of a fitted range. */
export const OUTLIER_FRACTION = 0.01;

/** A vector whose three components can be read as red, green and blue. */
interface RgbVector extends VectorQuantity {
  label: string;
}

const varies = ({ range }: Quantity) => range !== undefined && range[0] < range[1];
const isCoordinate = ({ field }: Quantity) => field.name === "position";
/** Times, scan angles, ids and copies of the coordinates make poor default colours. */
const isBookkeeping = ({ field }: Quantity) =>
  /time|angle|coord|^(.*_)?(id|index)$|^[xyz]$/i.test(field.name);
const isMeasurement = (quantity: Quantity) =>
  quantity.field.type.startsWith("float") && !isCoordinate(quantity) && !isBookkeeping(quantity);

/** A speed makes the best default, then a scalar, another magnitude, and last a component. */
function priorityAsDefault({ key, field }: Quantity): number {
  if (/^\|vel/i.test(key)) return 3;
  if (field.components === 1) return 2;
  return key.startsWith("|") ? 1 : 0;
}

export class Colouring {
  readonly quantities: Quantity[];
  readonly rgbVectors: RgbVector[];

  constructor(
    private readonly dataset: DatasetInfo,
    private readonly sample: ReadonlySignal<StepPrefix | null>,
    private readonly isDensityStyle: ReadonlySignal<boolean>,
  ) {
    this.quantities = quantitiesOf(dataset, boundsOfAllSteps(dataset));
    this.rgbVectors = vectorsOf(dataset)
      .filter(({ components }) => components.length === 3)
      .map(({ key, components }) => ({ key: `rgb:${key}`, label: `${key} as RGB`, components }));
  }

  /** The candidates for a default quantity, the best first. A quantity may appear twice. */
  readonly defaultCandidates = computed(() => {
    const varying = this.quantities.filter(varies);
    const measurements = varying
      .filter(isMeasurement)
      .sort((a, b) => priorityAsDefault(b) - priorityAsDefault(a));
    return [...measurements, ...varying.filter(isCoordinate).reverse(), ...this.quantities];
  });

  /** The vector that gives the points their colours directly, in place of `quantity`. */
  readonly rgbVector = computed(() => {
    const chosen = viewState.colour.value;
    if (chosen !== null) return this.rgbVectors.find(({ key }) => key === chosen);
    return this.rgbVectors.find(
      ({ key, components }) => isColourName(key.slice("rgb:".length)) && components.some(varies),
    );
  });

  readonly quantity = computed(
    () => this.findQuantity(viewState.colour.value) ?? this.defaultCandidates.value[0],
  );

  readonly scale = computed(() => {
    const quantity = this.quantity.value;
    const chosen = viewState.range.value;
    const isLog = viewState.log.value && !quantity.categories;
    const isUsable = chosen && chosen[0] < chosen[1] && !(isLog && chosen[0] <= 0);
    return new ValueScale(isUsable ? chosen : this.defaultRange(quantity, isLog), isLog);
  });

  readonly mapName = computed(() => {
    const [low, high] = this.scale.value.range;
    const chosen = viewState.map.value;
    if (chosen !== null && Object.hasOwn(COLOUR_MAPS, chosen)) return chosen;
    if (this.isDensityStyle.value) return "embers";
    const isCentredOnZero = Math.abs(low + high) < 0.1 * (high - low);
    return isCentredOnZero && !isCoordinate(this.quantity.value) ? "diverging" : "viridis";
  });

  readonly map = computed(() =>
    this.quantity.value.categories ? categoricalMap : COLOUR_MAPS[this.mapName.value],
  );

  readonly colourizer = computed(() => {
    const rgbVector = this.rgbVector.value;
    const quantity = this.quantity.value;
    const colourize = rgbVector
      ? colourByRgb(rgbVector.components)
      : colourByValue(quantity, this.scale.value, this.map.value);
    return withHiddenRanges(colourize, quantity, viewState.hide.value);
  });

  findQuantity(key: string | null): Quantity | undefined {
    return this.quantities.find((quantity) => quantity.key === key);
  }

  /**
   * A single step's range is fitted to its sample. One step says little about the others, so a
   * series takes the range over all steps from the dataset's description.
   */
  defaultRange(quantity: Quantity, isLog = false): Interval {
    const sample = this.sample.value;
    const values = sample ? columnOf(sample, quantity.read) : new Float64Array();
    const usable = isLog ? values.filter((value) => value > 0) : values;
    const fitted = trimmedRange(usable, OUTLIER_FRACTION);
    const prefersFullRange = this.dataset.steps.length > 1 || quantity.categories;
    const range = prefersFullRange ? (quantity.range ?? fitted) : (fitted ?? quantity.range);
    let [low, high] = range ?? [0, 1];
    if (isLog && high <= 0) high = 1;
    if (isLog && low <= 0) low = fitted?.[0] ?? high / 1000;
    // A scale needs two different ends, even for a constant.
    const margin = low < high ? 0 : Math.abs(low) / 2 || 1;
    return [low - margin, high + margin];
  }
}
