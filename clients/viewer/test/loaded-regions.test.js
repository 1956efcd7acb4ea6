// Boxes and loaded regions, held to what they mean for each point of a grid.

import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { encloses, overlaps, toBboxParameter, unboundedBox } from "../src/data/box.ts";
import { LoadedRegions } from "../src/data/loaded-regions.ts";
import { anyBox, anyDims, COORDINATES, gridPoints, isInBbox, isInBox } from "./support.js";

const anyTwoBoxes = anyDims.chain((dims) => fc.tuple(anyBox(dims), anyBox(dims)));

test("boxes overlap if they share a point, and one encloses another if it has all its points", () => {
  fc.assert(
    fc.property(anyTwoBoxes, ([a, b]) => {
      const pointsOfB = gridPoints(a.min.length).filter((point) => isInBox(point, b));
      const shared = pointsOfB.filter((point) => isInBox(point, a));
      assert.equal(overlaps(a, b), shared.length > 0);
      assert.equal(encloses(a, b), shared.length === pointsOfB.length);
    }),
  );
});

test("a bbox selects just the step's points that lie in its box, to the last bit", () => {
  const justBelowFaces = [-1 - 2 ** -52, -Number.MIN_VALUE, 0.1 - 2 ** -56, 2 - 2 ** -52];
  fc.assert(
    fc.property(anyTwoBoxes, ([box, other]) => {
      const bounds = {
        min: other.min.map((min) => Math.max(min, -5)),
        max: other.max.map((max) => Math.min(max, 5)),
      };
      const ofStep = gridPoints(box.min.length, [...COORDINATES, ...justBelowFaces]).filter(
        (point) => isInBbox(point, [...bounds.min, ...bounds.max]),
      );
      const expected = ofStep.filter((point) => isInBox(point, box));
      const bbox = toBboxParameter(box, bounds);
      assert.equal(bbox === null, expected.length === 0);
      if (bbox === null) return;
      assert.ok(bbox.every(Number.isFinite));
      const selected = ofStep.filter((point) => isInBbox(point, bbox));
      assert.deepEqual(selected, expected);
    }),
  );
});

/** Loads of boxes. A region's stream may break off some ranks short of `to`. */
const anyLoads = anyDims.chain((dims) => {
  const anyLoad = fc.record({
    box: anyBox(dims),
    to: fc.integer({ min: 1, max: 6 }),
    shortfalls: fc.array(fc.constantFrom(0, 0, 0, 1, 3), { minLength: 1, maxLength: 4 }),
    probe: anyBox(dims),
  });
  return fc.record({ dims: fc.constant(dims), loads: fc.array(anyLoad, { maxLength: 10 }) });
});

test("the incomplete regions hold each point that lacks ranks once, and no other point", () => {
  fc.assert(
    fc.property(anyLoads, ({ dims, loads }) => {
      const regions = new LoadedRegions(dims);
      const model = gridPoints(dims).map((point) => ({ point, loadedTo: 0 }));
      for (const { box, to, shortfalls, probe } of loads) {
        const incomplete = regions.incompleteRegions(box, to);
        for (const { point, loadedTo } of model) {
          const holders = incomplete.filter((region) => isInBox(point, region));
          const found = holders.map((region) => region.loadedTo);
          assert.deepEqual(found, isInBox(point, box) && loadedTo < to ? [loadedTo] : []);
        }
        for (const [index, region] of incomplete.entries()) {
          const entries = model.filter(({ point }) => isInBox(point, region));
          assert.ok(entries.length > 0, "an empty region would waste a request");
          region.loadedTo = Math.max(region.loadedTo, to - shortfalls[index % shortfalls.length]);
          for (const entry of entries) entry.loadedTo = region.loadedTo;
        }
        const probed = model.filter(({ point }) => isInBox(point, probe));
        assert.equal(regions.loadedTo(probe), Math.min(...probed.map((entry) => entry.loadedTo)));
      }
    }),
  );
});

test("after one box and then the rest are loaded equally far, more ranks take one request", () => {
  fc.assert(
    fc.property(anyDims.chain(anyBox), (box) => {
      const wholeSpace = unboundedBox(box.min.length);
      const regions = new LoadedRegions(box.min.length);
      for (const loaded of [box, wholeSpace]) {
        for (const region of regions.incompleteRegions(loaded, 5)) region.loadedTo = 5;
      }
      assert.deepEqual(regions.incompleteRegions(wholeSpace, 6), [{ ...wholeSpace, loadedTo: 5 }]);
    }),
  );
});
