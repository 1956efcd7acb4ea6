// Runs in a page of another origin than the servers'. `given` is put before it.
/* global given */

const authorization = "Bearer secret";

function streamPoints(headers) {
  return fetch(`${given.allowed}/bluerank.v1.Bluerank/StreamPoints`, {
    method: "POST",
    headers: { "content-type": "application/grpc-web+proto", "x-grpc-web": "1", ...headers },
    body: new Uint8Array([0, 0, 0, 0, given.request.length, ...given.request]),
  });
}

async function look() {
  const seen = { messages: [] };
  const body = await (await streamPoints({ authorization })).arrayBuffer();
  for (let at = 0; at < body.byteLength; ) {
    const head = new DataView(body, at, 5);
    const frame = new Uint8Array(body, at + 5, head.getUint32(1));
    if (head.getUint8(0) === 0) seen.messages.push([...frame]);
    else seen.trailer = new TextDecoder().decode(frame).trim();
    at += 5 + frame.length;
  }
  seen.refusal = (await streamPoints({})).headers.get("grpc-status");

  const path = "/v1/datasets/set/steps/0/points?to=10";
  const { headers } = await fetch(given.allowed + path, { headers: { authorization } });
  seen.rows = headers.get("bluerank-rows");
  seen.etag = headers.get("etag");
  seen.other = await fetch(given.other + path).then(
    () => "read",
    () => "blocked",
  );
  return seen;
}

const result = await look().catch((error) => ({ messages: [], error: String(error) }));
await fetch("/", { method: "POST", body: JSON.stringify(result) });
