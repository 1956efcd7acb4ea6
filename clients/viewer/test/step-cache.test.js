// A step's cache against a stand-in for the server, with requests that are cancelled or break off.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { unboundedBox } from "../src/data/box.ts";
import { readComponent } from "../src/data/quantities.ts";
import { columnOf, weightedHistogram } from "../src/data/statistics.ts";
import { StepCache } from "../src/data/step-cache.ts";
import { anyBox, anyDims, COORDINATES, isInBbox, isInBox } from "./support.js";

const ROWS_PER_BATCH = 3;
const SOURCE_POINTS = 1000;

/** Answers as the route `points` does, by testing every point. A row's field `id` is its rank. */
class FakeClient {
  /** Whether streams fail after their first batch. */
  isBroken = false;

  constructor(stepInfo, positions) {
    this.stepInfo = stepInfo;
    this.positions = positions;
  }

  async step() {
    return this.stepInfo;
  }

  async *points(_name, _step, { from, to, bbox }, { signal }) {
    const selected = [...this.positions.keys()].filter(
      (rank) => from <= rank && rank < to && (!bbox || isInBbox(this.positions[rank], bbox)),
    );
    for (let start = 0; start < selected.length; start += ROWS_PER_BATCH) {
      await setImmediate();
      signal.throwIfAborted();
      const ranks = selected.slice(start, start + ROWS_PER_BATCH);
      const coordinates = Float64Array.from(ranks.flatMap((rank) => this.positions[rank]));
      const columns = {
        position: { values: coordinates, components: this.stepInfo.bounds.min.length },
        id: { values: Uint32Array.from(ranks), components: 1 },
      };
      if (bbox) columns._rank = { values: BigUint64Array.from(ranks, BigInt), components: 1 };
      yield { rows: ranks.length, columns };
      if (this.isBroken) throw new Error("the stream broke off");
    }
  }
}

function openStep(positions) {
  const along = (axis) => positions.map((position) => position[axis]);
  const bounds = {
    min: positions[0].map((_, axis) => Math.min(...along(axis))),
    max: positions[0].map((_, axis) => Math.max(...along(axis))),
  };
  const points = positions.length;
  const step = { index: 0, version: "1", points, source_points: SOURCE_POINTS, bounds };
  const client = new FakeClient(step, positions);
  const errors = [];
  const source = { client, onError: (error) => errors.push(error.message) };
  const cache = new StepCache({ name: "step", dims: bounds.min.length }, step, source);
  return { cache, client, errors };
}

/** Lets each open stream deliver so many batches. */
async function deliver(batches) {
  for (let turn = 0; turn < batches; turn++) await setImmediate();
}

/** Each turn delivers at least one row or ends a request, which bounds the turns that a load takes. */
async function loadFully(cache, prefixes) {
  cache.load(prefixes);
  const isLoaded = () => prefixes.every((prefix) => cache.has(prefix));
  for (let turn = 0; turn < cache.step.points + 10 && !isLoaded(); turn++) await setImmediate();
  assert.ok(isLoaded(), "the wanted rows never arrived");
}

const anySession = anyDims.chain((dims) => {
  const anyPosition = fc.array(fc.constantFrom(...COORDINATES), {
    minLength: dims,
    maxLength: dims,
  });
  const anyPrefix = fc.record({
    box: fc.oneof(fc.constant(unboundedBox(dims)), anyBox(dims), anyBox(dims)),
    to: fc.nat(70),
  });
  const anyPrefixes = fc.array(anyPrefix, { minLength: 1, maxLength: 3 });
  const anyAction = fc.record({
    kind: fc.constantFrom("load", "load", "load with broken streams", "cancel"),
    prefixes: anyPrefixes,
    batches: fc.nat(4),
  });
  return fc.record({
    positions: fc.array(anyPosition, { minLength: 1, maxLength: 60, size: "max" }),
    actions: fc.array(anyAction, { maxLength: 8 }),
    lastPrefixes: anyPrefixes,
  });
});

async function perform({ kind, prefixes, batches }, cache, client) {
  client.isBroken = kind === "load with broken streams";
  if (kind === "cancel") cache.cancelRequests();
  else cache.load(prefixes);
  await deliver(batches);
}

/** Ends the open requests, so that a failure among them does not stop the next load. */
async function mendConnection(cache, client) {
  client.isBroken = false;
  cache.cancelRequests();
  await deliver(2);
}

test("no row is loaded twice or unasked, and each row that counts as loaded is there", async () => {
  await fc.assert(
    fc.asyncProperty(anySession, async ({ positions, actions, lastPrefixes }) => {
      const { cache, client, errors } = openStep(positions);
      const everyPrefix = [...actions.flatMap((action) => action.prefixes), ...lastPrefixes];
      const ranksOf = ({ box, to }) =>
        [...positions.keys()].filter((rank) => rank < to && isInBox(positions[rank], box));
      const asked = new Set(everyPrefix.flatMap(ranksOf));
      const checkCache = () => {
        const ranks = cache.batches.flatMap((batch) => [...batch.ranks]);
        const ids = cache.batches.flatMap((batch) => [...batch.columns.id.values]);
        assert.deepEqual(ranks, ids);
        assert.equal(new Set(ranks).size, ranks.length, "a row was loaded twice");
        for (const rank of ranks) assert.ok(asked.has(rank), `rank ${rank} was not asked for`);
        for (const { box } of everyPrefix) {
          for (const rank of ranksOf({ box, to: cache.loadedTo(box) })) {
            assert.ok(ranks.includes(rank), `rank ${rank} is missing`);
          }
        }
      };
      for (const action of actions) {
        await perform(action, cache, client);
        checkCache();
      }
      await mendConnection(cache, client);
      await loadFully(cache, lastPrefixes);
      checkCache();
      for (const error of errors) assert.equal(error, "the stream broke off");
    }),
  );
});

test("a prefix and its histogram do not depend on the regions in which it was loaded", async () => {
  await fc.assert(
    fc.asyncProperty(anySession, async ({ positions, actions, lastPrefixes }) => {
      const { cache, client } = openStep(positions);
      for (const action of actions) await perform(action, cache, client);
      await mendConnection(cache, client);
      const count = Math.min(lastPrefixes[0].to, positions.length);
      await loadFully(cache, [{ box: cache.wholeSpace, to: count }]);

      const ids = columnOf({ cache, count }, (batch) => readComponent(batch, "id", 0));
      assert.deepEqual([...ids.sort()], [...Array(count).keys()]);

      // Each axis has the bins -1 to 0.5 and 0.5 to 2, and the coordinate -5 lies outside them.
      const axes = [0, 1].map((axis) => ({
        quantity: { read: (batch) => readComponent(batch, "position", axis) },
        fractionOf: (value) => (value + 1) / 3,
      }));
      const expected = [0, 0, 0, 0];
      for (const [x, y] of positions.slice(0, count)) {
        if (x < -1 || y < -1) continue;
        expected[Number(x > 0.5) + 2 * Number(y > 0.5)] += SOURCE_POINTS / count;
      }
      assert.deepEqual([...weightedHistogram({ cache, count }, axes, 2)], expected);
    }),
  );
});

test("a broken stream is reported once, and a cancelled one is not", async () => {
  const { cache, client, errors } = openStep(Array(30).fill([0, 0]));
  const prefixes = [{ box: cache.wholeSpace, to: 30 }];
  await perform({ kind: "load", prefixes, batches: 2 }, cache, client);
  await perform({ kind: "cancel", batches: 20 }, cache, client);
  assert.deepEqual(errors, []);
  assert.ok(cache.loadedTo() < 30);
  await perform({ kind: "load with broken streams", prefixes, batches: 20 }, cache, client);
  assert.deepEqual(errors, ["the stream broke off"]);
});
