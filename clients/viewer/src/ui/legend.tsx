/** The legend over the picture: a colour bar, or the colours of the categories. */

import { isHidden } from "../colour/colourizers";
import { MAX_CATEGORIES } from "../data/quantities";
import type { DatasetView } from "../dataset-view";
import { viewState } from "../view-state";
import { ticksOf } from "./plot";

const GRADIENT_STOPS = 96;

export function Legend({ view }: { view: DatasetView }) {
  const { colouring, plottedPrefix } = view;
  if (colouring.rgbVector.value || !plottedPrefix.value) return null;
  const quantity = colouring.quantity.value;
  const scale = colouring.scale.value;
  const map = colouring.map.value;
  const { categories, field } = quantity;

  const names = categories?.length === MAX_CATEGORIES ? [...categories, "others"] : categories;
  const stops = Array.from({ length: GRADIENT_STOPS }, (_, stop) => {
    const fraction = (stop + 0.5) / GRADIENT_STOPS;
    return isHidden(scale.valueAt(fraction), viewState.hide.value) ? "transparent" : map(fraction);
  });
  const gradient = `linear-gradient(to right, ${stops.join()})`;
  return (
    <figure class="legend" aria-label="Legend">
      <figcaption>
        {quantity.label} {field.unit && <span class="muted">{field.unit}</span>}
      </figcaption>
      {names?.map((name, code) => (
        <p key={name}>
          <i style={{ background: map(scale.fractionOf(code)) }} /> {name}
        </p>
      ))}
      {!names && (
        <div class="colour-bar" style={{ background: gradient }}>
          {ticksOf(scale, quantity).map(({ fraction, label }) => (
            <span key={fraction} style={{ left: `${100 * fraction}%` }}>
              {label}
            </span>
          ))}
        </div>
      )}
    </figure>
  );
}
