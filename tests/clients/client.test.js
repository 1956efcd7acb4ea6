// The TypeScript library in Node.js. test_typescript_client.py runs this beside the installed package.

import assert from "node:assert/strict";
import { test } from "node:test";
import { BluerankError, Client, weigher } from "bluerank";

const { EXAMPLE_SERVER, EMPTY_SERVER, MARKUP } = process.env;
const client = new Client(EXAMPLE_SERVER);

/** The values of all batches by column, flat, with null for what is missing. */
async function collect(batches) {
  const columns = Object.create(null);
  for await (const batch of batches) {
    for (const [name, { values, valid, components }] of Object.entries(batch.columns)) {
      assert.equal(values.length, batch.rows * components);
      columns[name] ??= [];
      for (const [at, value] of values.entries())
        columns[name].push(valid?.[at] === 0 ? null : value);
    }
  }
  return columns;
}

/**
 * A client whose nth response with rows ends after `maxBytes(n)` bytes, and comes in small pieces.
 * It appends the query of each such request to `queries`.
 */
function truncatingClient(maxBytes, queries, retries) {
  const truncatingFetch = async (url, init) => {
    const response = await fetch(url, init);
    if (!response.ok || !url.search) return response;
    queries.push(url.searchParams);
    const body = new Uint8Array(await response.arrayBuffer()).subarray(0, maxBytes(queries.length));
    const cuts = [0, 3, 9, 100, 1001, Infinity];
    return new Response(ReadableStream.from(cuts.slice(1).map((to, i) => body.slice(cuts[i], to))));
  };
  return new Client(EXAMPLE_SERVER, { fetch: truncatingFetch, retries });
}

test("typed arrays hold what the JSON form holds", async () => {
  const rows = await (
    await fetch(`${EXAMPLE_SERVER}/v1/datasets/quirks/steps/0/points?format=json`)
  ).json();
  const columns = await collect(client.points("quirks"));
  assert.deepEqual(
    columns.position,
    rows.flatMap((row) => row.position),
  );
  assert.deepEqual(
    columns.pair,
    rows.flatMap((row) => row.pair ?? [null, null]),
  );
  assert.deepEqual(
    columns.flag,
    rows.map((row) => (row.flag === null ? null : Number(row.flag))),
  );
  assert.deepEqual(
    columns[MARKUP],
    rows.map((row) => row[MARKUP]),
  );
  const ids = columns._index.map((index) => (index % 3n ? 2n ** 63n + 1n + index : null));
  // biome-ignore lint/suspicious/noProto: the dataset has a field of this name
  assert.deepEqual(columns.__proto__, ids);
  assert.deepEqual(
    columns.when,
    columns._index.map((index) => 1_700_000_000_000_000_001n + index),
  );

  const { value } = await client
    .points("quirks", 0, { fields: [MARKUP], to: 5, quantize: 16 })
    .next();
  assert.deepEqual(Object.keys(value.columns), ["position", MARKUP]);
  assert.ok(value.columns.position.values instanceof Uint16Array);
});

test("packed rows are the plain ones, with floats rounded", async () => {
  for (const name of ["quirks", "ball", "plain"]) {
    const plain = await collect(client.points(name, 0, { to: 3000 }));
    const packed = await collect(client.points(name, 0, { to: 3000, pack: 12 }));
    assert.deepEqual(Object.keys(packed), Object.keys(plain));
    const rowOf = new Map(plain._index.map((index, row) => [index, row]));
    for (const [field, values] of Object.entries(plain)) {
      const width = values.length / 3000;
      const found = [];
      packed[field].forEach((value, at) => {
        found[rowOf.get(packed._index[Math.floor(at / width)]) * width + (at % width)] = value;
      });
      if (!["position", "pair", "stress", "heat", "flow"].includes(field)) {
        assert.deepEqual(found, values);
        continue;
      }
      for (let component = 0; component < width; component++) {
        const isComponent = (_, at) => at % width === component;
        const rounded = found.filter(isComponent);
        const exact = values.filter(isComponent);
        const present = exact.filter((value) => value !== null);
        const maxError = (Math.max(...present) - Math.min(...present)) / 2 ** 12;
        const isClose = (value, at) =>
          value === null ? rounded[at] === null : Math.abs(rounded[at] - value) < maxError;
        assert.ok(exact.every(isClose), field);
      }
    }
  }
  const queries = [];
  const rows = (client) => collect(client.points("ball", 0, { pack: 12, fields: ["id", "_rank"] }));
  const { _rank } = await rows(truncatingClient((n) => (n < 2 ? 400_000 : Infinity), queries));
  assert.ok(Number(queries[1].get("from")) > 0);
  assert.deepEqual([_rank.length, new Set(_rank).size], [60_000, 60_000]);
});

test("weights are the server's", async () => {
  for (const [name, to] of [
    ["ball", 77],
    ...[1, 500, 2600, 2900, 9999].map((to) => ["quirks", to]),
  ]) {
    const fields = name === "ball" ? ["_weight"] : ["_weight", "_importance"];
    const columns = await collect(client.points(name, 0, { to, fields }));
    const weigh = weigher(await client.step(name, 0), to);
    for (const [row, weight] of columns._weight.entries()) {
      assert.ok(Math.abs(weigh(columns._importance?.[row]) / weight - 1) < 1e-9, `${name} ${to}`);
    }
  }
});

test("a broken stream goes on at its rank and version", async () => {
  for (const rows of [
    (client) => client.points("ball", 0, { from: 7, limit: 20_000 }),
    (client) => client.points("ball", 0, { bbox: [0, -1, -1, 1, 1, 1], limit: 9000 }),
    (client) => client.trajectories("street", { first_step: 2, last_step: 5 }),
  ]) {
    const queries = [];
    const found = await collect(
      rows(truncatingClient((n) => (n < 3 ? 50_000 * n : Infinity), queries)),
    );
    assert.deepEqual(found, await collect(rows(client)));
    assert.equal(queries.length, 3);
    assert.ok(queries.every((query) => query.has("version")));
  }
  const queries = [];
  await assert.rejects(
    collect(truncatingClient(() => 20, queries, 2).points("ball")),
    BluerankError,
  );
  assert.equal(queries.length, 3);
  await assert.rejects(collect(client.points("ball", 0, { version: "old" })), { status: 409 });
});

test("aborting ends a stream", async () => {
  const controller = new AbortController();
  const batches = client.points("ball", 0, {}, controller);
  assert.ok((await batches.next()).value.rows > 0);
  controller.abort();
  await assert.rejects(batches.next(), { name: "AbortError" });
  for (const call of [() => client.datasets(controller), () => client.remove("none", controller)]) {
    await assert.rejects(call, { name: "AbortError" });
  }
});

test("a wrong name rejects, and does not throw", async () => {
  for (const call of ["dataset", "step", "remove", "job", "cancel", "wait"]) {
    await assert.rejects(client[call]("..", 0), /no name/);
  }
});

test("an upload becomes a dataset", async () => {
  await assert.rejects(new Client(EMPTY_SERVER).datasets(), { status: 401 });
  const client = new Client(EMPTY_SERVER, { token: "t" });
  const inputs = [await client.upload("a #1.csv", "x,y\n0,0\n1,0\n0,1\n")];
  const { id } = await client.submit({ inputs, name: "mine", count: 2 });
  assert.equal((await client.wait(id)).progress, 1);
  assert.equal((await client.cancel(id)).state, "succeeded");
  assert.deepEqual(await client.jobs(), [await client.job(id)]);
  assert.equal((await client.dataset("mine")).steps[0].points, 2);
  await client.remove("mine");
  assert.deepEqual(await client.datasets(), []);
  const failing = await client.submit({ inputs, position: ["x", "nothing"] });
  await assert.rejects(client.wait(failing.id), /nothing/);
});
