/** The colour maps that the viewer offers. */

import { interpolateLab, piecewise } from "d3-interpolate";
import {
  interpolateCividis,
  interpolateInferno,
  interpolateTurbo,
  interpolateViridis,
  schemeTableau10,
} from "d3-scale-chromatic";

/** From a fraction between 0 and 1 to a CSS colour. */
export type ColourMap = (fraction: number) => string;

const gradient = (...colours: string[]): ColourMap => piecewise(interpolateLab, colours);

/** A map that begins at `start`, because its darkest colours would vanish in the background. */
function withoutDarkEnd(map: ColourMap, start: number): ColourMap {
  return (fraction) => map(start + (1 - start) * fraction);
}

/** The keys are the maps' names in links. */
export const COLOUR_MAPS: Record<string, ColourMap> = {
  viridis: withoutDarkEnd(interpolateViridis, 0.1),
  inferno: withoutDarkEnd(interpolateInferno, 0.18),
  cividis: withoutDarkEnd(interpolateCividis, 0.1),
  turbo: withoutDarkEnd(interpolateTurbo, 0.04),
  embers: gradient("#fff6d6", "#ffc15e", "#f2704f", "#a855c4", "#4a6cf0", "#3f9be0"),
  diverging: gradient("#d8f6ff", "#55c1f5", "#2f74d0", "#39425c", "#c9483f", "#f79a3e", "#fff0c2"),
  grey: gradient("#333", "#fff"),
};

/** Ten distinct colours, each for a tenth of the range. */
export const categoricalMap: ColourMap = (fraction) =>
  schemeTableau10[Math.min(9, Math.floor(fraction * 10))];
