// Reads from two servers as a page of another origin, and posts what it saw to its own origin.
// test_protocols.py defines `config` before this script.
/* global config */

const authorization = "Bearer secret";

function streamPoints(headers) {
  return fetch(`${config.allowed}/bluerank.v1.Bluerank/StreamPoints`, {
    method: "POST",
    headers: { "content-type": "application/grpc-web+proto", "x-grpc-web": "1", ...headers },
    body: new Uint8Array([0, 0, 0, 0, config.request.length, ...config.request]),
  });
}

async function readFromServers() {
  const seen = { messages: [] };
  const body = await (await streamPoints({ authorization })).arrayBuffer();
  for (let offset = 0; offset < body.byteLength; ) {
    const header = new DataView(body, offset, 5);
    const frame = new Uint8Array(body, offset + 5, header.getUint32(1));
    if (header.getUint8(0) === 0) seen.messages.push([...frame]);
    else seen.trailer = new TextDecoder().decode(frame).trim();
    offset += 5 + frame.length;
  }
  seen.refusal = (await streamPoints({})).headers.get("grpc-status");

  const path = "/v1/datasets/set/steps/0/points?to=10";
  const { headers } = await fetch(config.allowed + path, { headers: { authorization } });
  seen.rows = headers.get("bluerank-rows");
  seen.etag = headers.get("etag");
  seen.other = await fetch(config.other + path).then(
    () => "read",
    () => "blocked",
  );
  return seen;
}

const result = await readFromServers().catch((error) => ({ messages: [], error: String(error) }));
await fetch("/", { method: "POST", body: JSON.stringify(result) });
