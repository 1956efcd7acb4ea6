/** Functions that give each row of a batch its colour. */

import type { Batch } from "bluerank";
import { rgb } from "d3-color";
import type { Quantity } from "../data/quantities";
import { clamp, type Interval } from "../numbers";
import type { ValueScale } from "../value-scale";
import type { ColourMap } from "./colour-maps";

/** Gives red, green, blue and alpha for each row. The alpha of a hidden row is 0. */
export type Colourizer = (batch: Batch) => Uint8Array;

const PALETTE_SIZE = 256;
const MISSING_VALUE_RGB = [128, 128, 128];

export const isHidden = (value: number, hiddenRanges: Interval[]) =>
  hiddenRanges.some((range) => range[0] <= value && value <= range[1]);

/** A colourizer that also hides the rows whose quantity lies in one of the ranges. */
export function withHiddenRanges(
  colourize: Colourizer,
  quantity: Quantity,
  hiddenRanges: Interval[],
): Colourizer {
  if (hiddenRanges.length === 0) return colourize;
  return (batch) => {
    const colours = colourize(batch);
    quantity.read(batch).forEach((value, row) => {
      if (isHidden(value, hiddenRanges)) colours[4 * row + 3] = 0;
    });
    return colours;
  };
}

export function colourByValue(quantity: Quantity, scale: ValueScale, map: ColourMap): Colourizer {
  const palette = Array.from({ length: PALETTE_SIZE }, (_, index) => {
    const { r, g, b } = rgb(map((index + 0.5) / PALETTE_SIZE));
    return [r, g, b];
  });
  return (batch) => {
    const colours = new Uint8Array(4 * batch.rows);
    quantity.read(batch).forEach((value, row) => {
      const index = clamp(Math.floor(scale.fractionOf(value) * PALETTE_SIZE), 0, PALETTE_SIZE - 1);
      const colour = palette[index] ?? MISSING_VALUE_RGB;
      for (let channel = 0; channel < 3; channel++) colours[4 * row + channel] = colour[channel];
      colours[4 * row + 3] = 255;
    });
    return colours;
  };
}

/**
 * Reads three quantities as red, green and blue. Files hold colours up to 1, 255 or 65,535,
 * whatever their type. Signed values, such as normals, get a range that is centred on 0.
 */
export function colourByRgb(channels: Quantity[]): Colourizer {
  const max = Math.max(...channels.map(({ range }) => range?.[1] ?? 0));
  const fullIntensity = [1, 255, 65_535].find((limit) => max <= limit) ?? max;
  const isSigned = channels.some(({ range }) => (range?.[0] ?? 0) < 0);
  const black = isSigned ? -max : 0;
  const scale = 255 / (black < 0 ? 2 * max : fullIntensity);
  return (batch) => {
    const colours = new Uint8ClampedArray(4 * batch.rows).fill(255);
    for (const [channel, quantity] of channels.entries()) {
      quantity.read(batch).forEach((value, row) => {
        colours[4 * row + channel] = (value - black) * scale;
      });
    }
    return new Uint8Array(colours.buffer);
  };
}
