/** The quantities that can be coloured by or plotted: a field, a component or a magnitude. */

import type { Batch, Bounds, DatasetInfo, FieldInfo } from "bluerank";
import type { Interval } from "../numbers";

/** A longer vector offers only its first components. */
const MAX_COMPONENTS = 16;
export const MAX_CATEGORIES = 9;

/** The endings by which scalar fields are recognized as the components of one vector. */
const COMPONENT_SUFFIXES = [
  ["x", "y", "z"],
  ["X", "Y", "Z"],
  ["0", "1", "2"],
  ["u", "v", "w"],
  ["red", "green", "blue"],
  ["Red", "Green", "Blue"],
  ["r", "g", "b"],
  ["R", "G", "B"],
];

/** One number for each point. */
export interface Quantity {
  /** The quantity's name in the URL. */
  key: string;
  label: string;
  field: FieldInfo;
  /** The range over all steps, if the dataset's description has it. */
  range?: Interval;
  /** For text: the names that the values 0, 1, ... stand for. One more value stands for the rest. */
  categories?: string[];
  /** The value of each row. A missing value is NaN. */
  read(batch: Batch): Float64Array;
}

/** Two or three quantities that belong together, such as a velocity or a colour. */
export interface VectorQuantity {
  /** The vector's name in the URL. */
  key: string;
  components: Quantity[];
}

/** The milliseconds in one unit of a timestamp or a date. It is undefined for other types. */
export function millisecondsPerUnit(type: string): number | undefined {
  const unit = /^timestamp\[(\w+)\]$/.exec(type)?.[1] ?? type;
  return { s: 1e3, ms: 1, us: 1e-3, ns: 1e-6, date32: 864e5, date64: 1 }[unit];
}

const isNumeric = (field: FieldInfo) =>
  /^(u?int|float|decimal|bool|timestamp|duration|date|time)/.test(field.type);

/** One component of a column, with NaN where the value or the whole column is missing. */
export function readComponent(batch: Batch, name: string, index: number): Float64Array {
  const result = new Float64Array(batch.rows).fill(Number.NaN);
  const column = batch.columns[name];
  if (!column || index >= column.components) return result;
  const { values, components, valid } = column;
  for (let row = 0; row < batch.rows; row++) {
    const offset = row * components + index;
    if (valid?.[offset] !== 0) result[row] = Number(values[offset]);
  }
  return result;
}

function componentQuantity(field: FieldInfo, index: number, label?: string): Quantity {
  const key = field.components > 1 ? `${field.name}[${index}]` : field.name;
  const min = field.min[index];
  const max = field.max[index];
  const range: Interval | undefined = min == null || max == null ? undefined : [min, max];
  const read = (batch: Batch) => readComponent(batch, field.name, index);
  return { key, label: label ?? key, field, range, read };
}

function magnitudeQuantity(field: FieldInfo): Quantity {
  const read = (batch: Batch) => {
    const squares = new Float64Array(batch.rows);
    for (let index = 0; index < field.components; index++) {
      readComponent(batch, field.name, index).forEach((value, row) => {
        squares[row] += value * value;
      });
    }
    return squares.map(Math.sqrt);
  };
  // The components seldom peak at the same point, so the largest peak is a better guess at the
  // largest magnitude than the norm of the peaks.
  const peaks = field.min.map((min, index) => Math.max(-(min ?? 0), field.max[index] ?? 0));
  const range: Interval = [0, peaks.reduce((a, b) => Math.max(a, b), 0)];
  const key = `|${field.name}|`;
  return { key, label: key, field, range, read };
}

/** A text field's values are numbered in the order in which they are first read. */
function categoryQuantity(field: FieldInfo): Quantity {
  const categories: string[] = [];
  const codeOf = (text: unknown) => {
    if (text === null || text === undefined) return Number.NaN;
    const known = categories.indexOf(String(text));
    if (known >= 0) return known;
    if (categories.length >= MAX_CATEGORIES) return MAX_CATEGORIES;
    categories.push(String(text));
    return categories.length - 1;
  };
  const read = ({ rows, columns }: Batch) =>
    new Float64Array(rows).map((_, row) => codeOf(columns[field.name]?.values[row]));
  const range: Interval = [-0.5, MAX_CATEGORIES + 0.5];
  return { key: field.name, label: field.name, field, range, categories, read };
}

function componentQuantities(field: FieldInfo): Quantity[] {
  const length = Math.min(field.components, MAX_COMPONENTS);
  return Array.from({ length }, (_, index) => componentQuantity(field, index));
}

function quantitiesOfField(field: FieldInfo): Quantity[] {
  if (field.type === "text" && field.components === 1) return [categoryQuantity(field)];
  if (!isNumeric(field)) return [];
  const components = componentQuantities(field);
  return components.length > 1 ? [magnitudeQuantity(field), ...components] : components;
}

/** The unit of one axis of the position. Axes that differ are listed, with `?` for no unit. */
export function axisUnit(dataset: DatasetInfo, axis: number): string | undefined {
  const units = dataset.position_unit?.split(", ") ?? [];
  const unit = units.length > 1 ? units[axis] : units[0];
  return unit === "?" ? undefined : unit;
}

/** The fields' quantities, then the coordinates. */
export function quantitiesOf(dataset: DatasetInfo, bounds: Bounds): Quantity[] {
  const { dims } = dataset;
  const position = { name: "position", type: "float64", components: dims, ...bounds };
  const importance = { name: "_importance", type: "float32", components: 1, min: [], max: [] };
  const hasImportance = (dataset.settings.importance ?? "uniform") !== "uniform";
  const fields = hasImportance ? [...dataset.fields, importance] : dataset.fields;
  const axisNames = ["x", "y", "z"].slice(0, dims);
  const coordinates = axisNames.map((name, axis) =>
    componentQuantity({ ...position, unit: axisUnit(dataset, axis) }, axis, name),
  );
  return [...fields.flatMap(quantitiesOfField), ...coordinates];
}

/** Whether the key of a vector names a colour. */
export const isColourName = (key: string) => /^(\w*red,|r,g,b$|\w*(rgb|colou?r))/i.test(key);

/** The vector fields, then the sets of scalar fields that form one, such as `vx`, `vy` and `vz`. */
export function vectorsOf(dataset: DatasetInfo): VectorQuantity[] {
  const numeric = dataset.fields.filter(isNumeric);
  const vectorFields = numeric
    .filter((field) => field.components === 2 || field.components === 3)
    .map((field) => ({ key: field.name, components: componentQuantities(field) }));
  const scalars = numeric.filter((field) => field.components === 1);
  const scalarsByName = new Map(scalars.map((field) => [field.name, field]));
  const scalarSets = [...scalarsByName.keys()].flatMap((name) => {
    const suffixes = COMPONENT_SUFFIXES.find(([first]) => name.endsWith(first));
    if (!suffixes) return [];
    const stem = name.slice(0, -suffixes[0].length);
    const fields = suffixes.flatMap((suffix) => scalarsByName.get(stem + suffix) ?? []);
    if (fields.length !== 3 && fields.length !== dataset.dims) return [];
    const key = fields.map((field) => field.name).join(",");
    return { key, components: fields.flatMap(componentQuantities) };
  });
  return [...vectorFields, ...scalarSets];
}
