/** The notice that says why there is no picture, and what the user can do about it. */

import { datasets, loadError, openView, reconnect, setToken, token } from "../connection";
import { viewState } from "../view-state";

function TokenForm({ message }: { message: string }) {
  const submit = (event: SubmitEvent) => {
    event.preventDefault();
    setToken(String(new FormData(event.target as HTMLFormElement).get("token")));
    reconnect();
  };
  return (
    <form class="notice" onSubmit={submit}>
      <h2>This server needs a token</h2>
      <p>
        It printed one when it started, or was given one with <code>--token</code>.
      </p>
      {token.value && <p role="alert">That did not work: {message}.</p>}
      <div class="row">
        <input
          type="password"
          name="token"
          aria-label="Token"
          required
          ref={(input) => input?.focus()}
        />
        <button type="submit">Connect</button>
      </div>
    </form>
  );
}

export function Notice() {
  const list = datasets.value;
  const name = viewState.dataset.value;
  if (loadError.value?.needsToken) return <TokenForm message={loadError.value.message} />;
  if (loadError.value) {
    return (
      <div class="notice" role="alert">
        <h2>The data could not be loaded</h2>
        <p>{loadError.value.message}</p>
        <p>Check that the server runs and can be reached. Its log may say more.</p>
        <button type="button" onClick={reconnect}>
          Try again
        </button>
      </div>
    );
  }
  if (list?.length === 0) {
    return (
      <div class="notice" role="status">
        <h2>There are no datasets yet</h2>
        <p>
          Drop a file on this page, or run <code>bluerank rank FILE</code> on the server's store.
        </p>
      </div>
    );
  }
  if (list && name !== null && !list.some((entry) => entry.name === name)) {
    return (
      <div class="notice" role="status">
        <h2>There is no dataset “{name}”</h2>
        <p>Choose another from the list above.</p>
      </div>
    );
  }
  if (openView.value?.loader.visibleRows.value) return null;
  return (
    <p class="notice" role="status">
      <span class="spinner" /> Loading…
    </p>
  );
}
