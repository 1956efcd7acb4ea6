import { render } from "preact";
import { connect } from "./connection";
import { App } from "./ui/app";
import { syncViewStateWithUrl } from "./view-state";

syncViewStateWithUrl();
// Connecting comes before rendering, so that the first request does not wait for the layout.
connect();
render(<App />, document.getElementById("app") as HTMLElement);
