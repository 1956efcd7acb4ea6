/** The marker and the values of the point that was clicked. */

import type { Column, FieldInfo } from "bluerank";
import { millisecondsPerUnit } from "../data/quantities";
import type { DatasetView } from "../dataset-view";

const MAX_LISTED_COMPONENTS = 32;

/** A value as its source has it: every digit of an id, and no more of a float32 than it holds. */
function formatValue({ values, valid }: Column, index: number, field?: FieldInfo): string {
  const value = values[index];
  if (valid?.[index] === 0 || value === null) return "missing";
  if (field?.type === "bool") return String(value === 1);
  const milliseconds = field && millisecondsPerUnit(field.type);
  if (milliseconds) return new Date(Number(value) * milliseconds).toJSON() ?? String(value);
  if (values instanceof Float32Array) {
    const roundings = [6, 7, 8, 9].map((digits) => Number(values[index].toPrecision(digits)));
    return String(roundings.find((rounded) => Math.fround(rounded) === value) ?? value);
  }
  if (typeof value !== "object") return String(value);
  return JSON.stringify(value, (_, nested) => {
    if (ArrayBuffer.isView(nested)) return Array.from(nested as Uint8Array);
    return typeof nested === "bigint" ? String(nested) : nested;
  });
}

/** The components of one row of a column, and their unit. */
function formatCell(column: Column, row: number, field?: FieldInfo): string {
  const length = Math.min(column.components, MAX_LISTED_COMPONENTS);
  const components = Array.from({ length }, (_, component) =>
    formatValue(column, row * column.components + component, field),
  );
  const ellipsis = length < column.components ? ", …" : "";
  return `${components.join(", ")}${ellipsis} ${field?.unit ?? ""}`.trim();
}

export function PickedPoint({ view }: { view: DatasetView }) {
  const { pickedPoint, dataset, projection, transform, loader } = view;
  if (!pickedPoint.value) return null;
  const { batch, row, step } = pickedPoint.value;
  const group = dataset.field_groups?.find((group) => group.steps.includes(step));
  const fields = dataset.steps[step].fields ?? group?.fields ?? dataset.fields;
  const entries = Object.entries(batch.columns).map(([name, column]) => {
    const field = fields.find((field) => field.name === name);
    return { name, text: formatCell(column, row, field) };
  });
  if (!batch.columns._rank) entries.push({ name: "_rank", text: String(batch.ranks[row]) });
  const { values, components } = batch.columns.position;
  const position = values.subarray(row * components, (row + 1) * components);
  const [x, y, depth] = projection.value.project(transform.value.toScene(position));
  const isOnScreen = depth > 0 && loader.visibleRows.value?.cache.step.index === step;
  return (
    <>
      {isOnScreen && <i class="pick-marker" style={{ translate: `${x}px ${-y}px` }} />}
      <section
        class={x < 0 ? "picked-point right" : "picked-point"}
        aria-label="Picked point"
        aria-live="polite"
      >
        <h2>
          {dataset.steps.length > 1 ? `Point in step ${step}` : "Point"}
          <button type="button" aria-label="Close" onClick={() => (pickedPoint.value = null)}>
            ×
          </button>
        </h2>
        <dl>
          {entries.map(({ name, text }) => (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{text}</dd>
            </div>
          ))}
        </dl>
      </section>
    </>
  );
}
