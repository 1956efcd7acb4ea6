/** The connection to the server: the token, the list of datasets, and the one that is open. */

import { batch, effect, signal, untracked } from "@preact/signals";
import { BluerankError, Client, type DatasetSummary } from "bluerank";
import { DatasetView } from "./dataset-view";
import { viewState } from "./view-state";

/** How often the page asks whether datasets were added, removed or extended. */
const POLL_MS = 5000;

const TOKEN_STORAGE_KEY = `bluerank token for ${serverUrl}`;

/** A browser may refuse storage to a page in an iframe. The token then lasts until a reload. */
function withSessionStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

const storedToken = withSessionStorage((storage) => storage.getItem(TOKEN_STORAGE_KEY));
export const token = signal(storedToken ?? "");
/** The server's datasets, or null until the list has arrived. */
export const datasets = signal<DatasetSummary[] | null>(null);
export const openView = signal<DatasetView | null>(null);
export const loadError = signal<{ message: string; needsToken: boolean } | null>(null);

/** Uses the response from `prefetch.ts`, unless that failed, as it does where a token is needed. */
async function fetchOrUsePrefetched(url: RequestInfo | URL, init?: RequestInit): Promise<Response> {
  const pending = prefetchedResponses.get(String(url));
  prefetchedResponses.delete(String(url));
  const response = await pending?.catch(() => undefined);
  return response?.ok ? response : fetch(url, init);
}

export function createClient(): Client {
  return new Client(serverUrl, { token: token.peek(), fetch: fetchOrUsePrefetched });
}

export function setToken(text: string): void {
  token.value = text.trim();
  withSessionStorage((storage) => storage.setItem(TOKEN_STORAGE_KEY, token.value));
}

export const httpStatusOf = (error: unknown) =>
  error instanceof BluerankError ? error.status : undefined;
export const messageOf = (error: unknown) => (error instanceof Error ? error.message : `${error}`);

function reportError(error: unknown): void {
  loadError.value = { message: messageOf(error), needsToken: httpStatusOf(error) === 401 };
}

/** A request fails when its dataset is replaced or removed. The view then follows the new list. */
async function reportUnlessDatasetChanged(error: unknown): Promise<void> {
  const open = openView.peek()?.dataset;
  const status = httpStatusOf(error);
  if (status === 404 || status === 409) await refreshDatasets().catch(() => {});
  const listed = datasets.peek()?.find((entry) => entry.name === open?.name);
  if (!open || listed?.version === open.version) reportError(error);
}

export async function refreshDatasets(): Promise<void> {
  const list = await createClient().datasets();
  batch(() => {
    if (JSON.stringify(list) !== JSON.stringify(datasets.peek())) datasets.value = list;
    viewState.dataset.value ??= list[0]?.name ?? null;
  });
}

function replaceOpenView(next: DatasetView | null): void {
  const previous = openView.peek();
  previous?.close();
  if (previous && previous.dataset.name === next?.dataset.name) next.continueFrom(previous);
  next?.start();
  openView.value = next;
}

export function reconnect(): void {
  batch(() => {
    loadError.value = null;
    datasets.value = null;
    replaceOpenView(null);
  });
  refreshDatasets().catch(reportError);
}

function pollDatasets(): void {
  if (document.hidden || loadError.peek()) return;
  refreshDatasets().catch(() => {});
}

async function loadDataset(name: string, signal: AbortSignal): Promise<void> {
  const client = createClient();
  const dataset = await client.dataset(name, { signal });
  if (signal.aborted) return;
  loadError.value = null;
  replaceOpenView(new DatasetView(client, dataset, reportUnlessDatasetChanged));
}

/** An effect that keeps the newest version of the chosen dataset open. */
function openChosenDataset(): (() => void) | undefined {
  const name = viewState.dataset.value ?? datasets.value?.[0]?.name;
  const listed = datasets.value?.find((entry) => entry.name === name);
  const open = openView.peek()?.dataset;
  if (open && (!listed || open.name !== name)) {
    untracked(() => replaceOpenView(null));
    loadError.value = null;
  }
  if (!listed || (open?.name === name && open?.version === listed.version)) return;
  const controller = new AbortController();
  loadDataset(listed.name, controller.signal).catch((error) => {
    if (!controller.signal.aborted) reportError(error);
  });
  return () => controller.abort();
}

export function connect(): void {
  refreshDatasets().catch(reportError);
  setInterval(pollDatasets, POLL_MS);
  effect(openChosenDataset);
}
