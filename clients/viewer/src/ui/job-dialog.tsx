/** The dialog that makes a dataset of files: it takes the settings, uploads, and follows the job. */

import { signal, useSignal } from "@preact/signals";
import type { Job, JobRequest } from "bluerank";
import { useEffect, useRef } from "preact/hooks";
import {
  createClient,
  httpStatusOf,
  messageOf,
  refreshDatasets,
  setToken,
  token,
} from "../connection";
import { openDataset } from "../view-state";

type JobSettings = Omit<JobRequest, "inputs">;

/** The files to be ranked, or null while the dialog is closed. */
const chosenFiles = signal<File[] | null>(null);
/** The upload or the job that is under way. */
const progress = signal<{ text: string; fraction?: number; cancel(): void } | null>(null);
/** How the last attempt ended, if there is something to tell. */
const result = signal<{ error?: string; needsToken?: boolean; notes?: string[] } | null>(null);
/** Each sent file's name on the server, so that a try with other settings does not send it again. */
const uploadedInputs = new Map<File, string>();

export function openJobDialog(files: File[]): void {
  if (progress.value) return;
  uploadedInputs.clear();
  chosenFiles.value = files;
  result.value = null;
}

function settingsOf(form: FormData): JobSettings {
  const text = (key: string) => String(form.get(key) ?? "").trim() || undefined;
  const keep = text("keep");
  const field = text("field");
  return {
    name: text("name"),
    method: text("method") as JobRequest["method"],
    importance: field ? `${text("importance")}:${field}` : text("importance"),
    ...(keep && { [keep]: Number(text("amount")) }),
    position: text("position")?.split(/\s*,\s*/),
    time: text("time"),
    group: text("group"),
    trajectories: form.has("trajectories"),
    merge: form.has("merge"),
    replace: form.has("replace"),
  };
}

/** Uploads the files, submits their job, and returns it when it has ended. */
async function uploadAndRank(files: File[], settings: JobSettings): Promise<Job> {
  const client = createClient();
  const uploads = new AbortController();
  for (const file of files.filter((file) => !uploadedInputs.has(file))) {
    const fraction = files.length > 1 ? uploadedInputs.size / files.length : undefined;
    progress.value = { text: `Sending ${file.name}`, fraction, cancel: () => uploads.abort() };
    uploadedInputs.set(file, await client.upload(file.name, file, { signal: uploads.signal }));
  }
  let job = await client.submit({ ...settings, inputs: [...uploadedInputs.values()] });
  const cancel = () => client.cancel(job.id).catch(() => {});
  for await (job of client.watch(job.id)) {
    const text = job.state === "queued" ? "Waiting for other jobs" : `Ranking ${job.dataset}`;
    progress.value = { text, fraction: job.progress, cancel };
  }
  return job;
}

async function submitForm(event: SubmitEvent): Promise<void> {
  event.preventDefault();
  const form = new FormData(event.target as HTMLFormElement);
  const previousToken = token.peek();
  const enteredToken = String(form.get("token") ?? "").trim();
  if (enteredToken) setToken(enteredToken);
  result.value = null;
  progress.value = { text: "Starting", cancel() {} };
  try {
    const job = await uploadAndRank(chosenFiles.value ?? [], settingsOf(form));
    if (job.state !== "succeeded") throw new Error(job.error ?? "It was cancelled.");
    await refreshDatasets();
    openDataset(job.dataset);
    if (job.notes.length > 0) result.value = { notes: job.notes };
    else chosenFiles.value = null;
  } catch (error) {
    const needsToken = [401, 403].includes(httpStatusOf(error) ?? 0);
    // A token that may not write must not take the place of one that reads.
    if (needsToken) setToken(previousToken);
    const wasCancelled = error instanceof DOMException && error.name === "AbortError";
    result.value = { error: wasCancelled ? "It was cancelled." : messageOf(error), needsToken };
  } finally {
    progress.value = null;
  }
}

interface FieldProps {
  label: string;
  /** The field's key in the form's data. */
  name: string;
}

function TextField({ label, name, placeholder }: FieldProps & { placeholder: string }) {
  return (
    <label class="row">
      <span>{label}</span> <input type="text" name={name} placeholder={placeholder} />
    </label>
  );
}

function CheckboxField({ label, name }: FieldProps) {
  return (
    <label class="checkbox">
      <input type="checkbox" name={name} /> {label}
    </label>
  );
}

function SettingsFields() {
  const keep = useSignal("");
  const importance = useSignal("uniform");
  const exampleAmount = { count: "100000", fraction: "0.1", max_error: "0.01", max_gap: "0.5" }[
    keep.value
  ];
  return (
    <fieldset disabled={progress.value !== null}>
      <div class="row">
        <span>Files</span>
        <label class="file-picker">
          <input
            type="file"
            multiple
            class="visually-hidden"
            onChange={(event) => openJobDialog([...(event.currentTarget.files ?? [])])}
          />
          {chosenFiles.value?.map((file) => file.name).join(", ") ||
            "Choose files, or drop them here"}
        </label>
      </div>
      <TextField label="Name" name="name" placeholder="from the file's name" />
      <div class="row">
        <span>Keep</span>
        <select
          name="keep"
          aria-label="Keep"
          onChange={(event) => (keep.value = event.currentTarget.value)}
        >
          <option value="">all points</option>
          <option value="count">a count</option>
          <option value="fraction">a fraction</option>
          <option value="max_error">enough for an error</option>
          <option value="max_gap">enough for a gap</option>
        </select>
        {exampleAmount && (
          <input
            type="number"
            step="any"
            name="amount"
            aria-label="Amount"
            placeholder={exampleAmount}
            required
          />
        )}
      </div>
      <div class="row">
        <span>Importance</span>
        <select
          name="importance"
          aria-label="Importance"
          onChange={(event) => (importance.value = event.currentTarget.value)}
        >
          <option value="uniform">the same everywhere</option>
          <option value="coverage">to cover the space</option>
          <option value="rare">for rare values</option>
          <option value="entropy">where values vary</option>
          <option value="field">by a field</option>
        </select>
        {!["uniform", "coverage"].includes(importance.value) && (
          <input
            type="text"
            name="field"
            aria-label="Importance field"
            placeholder="field"
            required={importance.value !== "entropy"}
          />
        )}
      </div>
      <CheckboxField label="Let particles keep their ranks from step to step" name="trajectories" />
      <CheckboxField label="Replace a dataset of the same name" name="replace" />
      <details>
        <summary>More settings</summary>
        <label class="row">
          <span>Method</span>
          <select name="method">
            {["progressive", "classic", "stratified", "random"].map((method) => (
              <option key={method}>{method}</option>
            ))}
          </select>
        </label>
        <TextField label="Position" name="position" placeholder="guessed; or columns, as x,y,z" />
        <TextField label="Time" name="time" placeholder="the column that cuts a table into steps" />
        <TextField label="Group" name="group" placeholder="the particle type to read" />
        <CheckboxField label="Make one step of all the files" name="merge" />
      </details>
      {result.value?.needsToken && (
        <label class="row">
          <span>Token</span> <input type="password" name="token" />
        </label>
      )}
    </fieldset>
  );
}

function acceptDroppedFiles(): () => void {
  const listeners = new AbortController();
  const { signal } = listeners;
  const hasFiles = (event: DragEvent) => event.dataTransfer?.types.includes("Files");
  const drop = (event: DragEvent) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    openJobDialog([...(event.dataTransfer?.files ?? [])]);
  };
  const allowDrop = (event: DragEvent) => {
    if (hasFiles(event)) event.preventDefault();
  };
  addEventListener("dragover", allowDrop, { signal });
  addEventListener("drop", drop, { signal });
  return () => listeners.abort();
}

export function JobDialog() {
  const dialog = useRef<HTMLDialogElement>(null);
  const isOpen = chosenFiles.value !== null;
  const running = progress.value;
  const notes = result.value?.notes;
  useEffect(acceptDroppedFiles, []);
  useEffect(() => dialog.current?.showModal(), [isOpen]);
  if (!isOpen) return null;
  const close = () => (chosenFiles.value = null);
  return (
    <dialog
      ref={dialog}
      aria-label="Add data"
      onCancel={(event) => running && event.preventDefault()}
      onClose={close}
    >
      <form onSubmit={submitForm}>
        <h2>{notes ? "The dataset is ready" : "Add data"}</h2>
        {notes ? notes.map((note) => <p key={note}>{note}</p>) : <SettingsFields />}
        {running && (
          <label class="row">
            {running.text}{" "}
            <progress {...(running.fraction !== undefined && { value: running.fraction })} />
          </label>
        )}
        {result.value?.error && <p role="alert">{result.value.error}</p>}
        <div class="row buttons">
          <button type="button" onClick={running?.cancel ?? close}>
            {notes ? "Show it" : "Cancel"}
          </button>
          {!notes && (
            <button type="submit" disabled={running !== null || chosenFiles.value?.length === 0}>
              Rank
            </button>
          )}
        </div>
      </form>
    </dialog>
  );
}
