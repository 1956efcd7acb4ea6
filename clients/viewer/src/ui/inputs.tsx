/** Labelled controls. */

import type { ComponentChildren } from "preact";
import { useId } from "preact/hooks";

const SLIDER_STEPS = 400;

interface InputProps<T> {
  label: string;
  value: T;
  onChange(value: T): void;
}

export function Panel({ title, children }: { title: string; children: ComponentChildren }) {
  return (
    <section aria-label={title}>
      <h2>{title}</h2>
      {children}
    </section>
  );
}

interface SelectProps extends InputProps<string> {
  options: { key: string; label: string }[];
  /** Whether only screen readers get the label. */
  isLabelHidden?: boolean;
}

export function Select({ label, value, onChange, options, isLabelHidden }: SelectProps) {
  const id = useId();
  return (
    <div class="row">
      <label for={id} class={isLabelHidden ? "visually-hidden" : undefined}>
        {label}
      </label>
      <select id={id} value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        {options.map((option) => (
          <option key={option.key} value={option.key}>
            {option.label}
          </option>
        ))}
      </select>
    </div>
  );
}

export function RadioGroup<T extends string>(props: InputProps<T> & { options: readonly T[] }) {
  const name = useId();
  return (
    <div class="radio-group" role="radiogroup" aria-label={props.label}>
      {props.options.map((option) => (
        <label key={option}>
          <input
            type="radio"
            name={name}
            checked={option === props.value}
            onChange={() => props.onChange(option)}
          />
          {option}
        </label>
      ))}
    </div>
  );
}

export function Checkbox({ label, value, onChange }: InputProps<boolean>) {
  return (
    <label class="checkbox">
      <input
        type="checkbox"
        checked={value}
        onChange={(event) => onChange(event.currentTarget.checked)}
      />
      {label}
    </label>
  );
}

interface LogSliderProps extends InputProps<number> {
  /** The values at the left and the right end. `from` may be above `to`. */
  from: number;
  to: number;
  /** The value as screen readers say it. */
  valueText: string;
}

/** A slider on which equal steps multiply the value by equal factors. */
export function LogSlider({ label, value, onChange, from, to, valueText }: LogSliderProps) {
  const logSpan = Math.log(to / from);
  const valueAt = (step: number) =>
    step === SLIDER_STEPS ? to : from * Math.exp((logSpan * step) / SLIDER_STEPS);
  return (
    <input
      type="range"
      aria-label={label}
      aria-valuetext={valueText}
      max={SLIDER_STEPS}
      disabled={!logSpan}
      value={logSpan ? (SLIDER_STEPS * Math.log(value / from)) / logSpan : SLIDER_STEPS}
      onInput={(event) => onChange(valueAt(event.currentTarget.valueAsNumber))}
    />
  );
}

/** An input that reports its number when the user has finished typing it. */
export function NumberInput({ label, value, onChange }: InputProps<number>) {
  const showValueUnlessTyping = (input: HTMLInputElement | null) => {
    if (input && (input !== document.activeElement || !input.value)) input.value = String(value);
  };
  return (
    <input
      type="number"
      step="any"
      aria-label={label}
      defaultValue={String(value)}
      ref={showValueUnlessTyping}
      onChange={(event) => {
        const { valueAsNumber } = event.currentTarget;
        if (Number.isFinite(valueAsNumber)) onChange(valueAsNumber);
      }}
    />
  );
}
