/** The layout of the page: the header, the picture and the panels. */

import { datasets, openView } from "../connection";
import { formatCount } from "../format";
import { openDataset, viewState } from "../view-state";
import { ColourPanel } from "./colour-panel";
import { DetailPanel } from "./detail-panel";
import { Select } from "./inputs";
import { JobDialog, openJobDialog } from "./job-dialog";
import { Notice } from "./notice";
import { ScatterPanel } from "./scatter-panel";
import { Stage } from "./stage";
import { StylePanel } from "./style-panel";
import { Timeline } from "./timeline";

function Header() {
  const names = datasets.value?.map(({ name }) => name) ?? [];
  const chosen = datasets.value?.find(({ name }) => name === viewState.dataset.value);
  document.title = chosen ? `${chosen.name} · bluerank` : "bluerank";
  return (
    <header>
      <h1>
        <b>blue</b>rank
      </h1>
      {names.length > 0 && (
        <Select
          label="Dataset"
          isLabelHidden
          value={chosen?.name ?? ""}
          options={names.map((name) => ({ key: name, label: name }))}
          onChange={openDataset}
        />
      )}
      <p class="muted">
        {chosen && `${chosen.dims}D · ${formatCount(chosen.points)} points`}
        {chosen && chosen.step_count > 1 && ` in ${formatCount(chosen.step_count)} steps`}
      </p>
      <button type="button" onClick={() => openJobDialog([])}>
        Add data
      </button>
    </header>
  );
}

export function App() {
  const view = openView.value;
  // The panels wait for the first rows, so that laying them out does not delay the picture.
  const showsPanels = view?.plottedPrefix.value;
  const version = view?.dataset.version;
  return (
    <>
      <Header />
      <main>
        <Stage>
          <Notice />
        </Stage>
        {view && view.dataset.steps.length > 1 && <Timeline key={version} view={view} />}
      </main>
      <div class="panels" key={version}>
        <aside aria-label="Detail and style">
          {showsPanels && <DetailPanel view={view} />}
          {showsPanels && <StylePanel view={view} />}
        </aside>
        <aside aria-label="Colour and plots">
          {showsPanels && <ColourPanel view={view} />}
          {showsPanels && <ScatterPanel view={view} />}
        </aside>
      </div>
      <JobDialog />
    </>
  );
}
