/**
 * A small script at the top of the page. It requests the list of datasets and the first dataset's
 * description while the rest of the page is still downloading.
 */

declare global {
  /** The responses by URL. `connection.ts` takes each of them once. */
  var prefetchedResponses: Map<string, Promise<Response>>;
  var serverUrl: URL;
}

const serverTag = document.querySelector<HTMLMetaElement>("meta[name=bluerank-server]");
globalThis.serverUrl = new URL((serverTag?.content ?? ".").replace(/\/?$/, "/"), location.href);
globalThis.prefetchedResponses = new Map();

function prefetch(path: string, onResponse?: (response: Response) => Promise<void>): void {
  const url = new URL(`v1/${path}`, serverUrl).href;
  const pending = fetch(url).then(async (response) => {
    await onResponse?.(response.clone());
    return response;
  });
  // A failure is not reported here: the viewer repeats the request, and reports that one.
  pending.catch(() => {});
  prefetchedResponses.set(url, pending);
}

const prefetchDataset = (name: string) => prefetch(`datasets/${encodeURIComponent(name)}`);

async function prefetchFirstDataset(list: Response): Promise<void> {
  const name = (await list.json()).datasets?.[0]?.name;
  if (name) prefetchDataset(name);
}

const linkedDataset = new URLSearchParams(location.hash.slice(1)).get("dataset");
prefetch("datasets", linkedDataset ? undefined : prefetchFirstDataset);
if (linkedDataset) prefetchDataset(linkedDataset);

export {};
