// Starts the page: its header, its tabs, and each of its parts.

import { startEditor } from "./editor.js";
import { element } from "./explorer.js";
import { startGraph } from "./graph.js";
import { startPronunciations } from "./pronunciations.js";
import { startReplay } from "./replay.js";
import { startSpeech } from "./speech.js";
import { byId, call, followStatus, state, update, watch } from "./state.js";
import { startTests } from "./tests.js";
import { startText } from "./text.js";

function startTabs() {
  const tabs = [...document.querySelectorAll("[role=tab]")];
  const nameOf = (tab) => tab.getAttribute("aria-controls");
  for (const [number, tab] of tabs.entries()) {
    tab.addEventListener("click", () => update({ tab: nameOf(tab) }));
    tab.addEventListener("keydown", (event) => {
      const wanted = { ArrowLeft: number - 1, ArrowRight: number + 1, Home: 0, End: -1 }[event.key];
      if (wanted === undefined) return;
      event.preventDefault();
      tabs.at(wanted % tabs.length).focus();
      document.activeElement.click();
    });
  }
  watch(
    () => state.tab,
    () => {
      const wasInside = document.activeElement.closest("[role=tabpanel]");
      for (const tab of tabs) {
        const isChosen = nameOf(tab) === state.tab;
        tab.setAttribute("aria-selected", isChosen);
        tab.tabIndex = isChosen ? 0 : -1;
        byId(nameOf(tab)).hidden = !isChosen;
        if (isChosen && wasInside) tab.focus();
      }
    },
  );
}

/** Return how far the latest edit has got, as words and as a class. */
function progress() {
  const { status, isConnected } = state;
  if (!isConnected) return ["Not connected: start the workbench again", "bad"];
  if (!status || status.checked < status.revision) return ["Checking…", ""];
  if (status.faults.some((fault) => fault.severity === "error")) return ["Has an error", "bad"];
  if (status.compiled < status.revision) return ["Compiling…", ""];
  return [status.staged < status.revision ? "Ready for speech" : "Ready", "good"];
}

const project = await call("project");
document.title = `${project.name} · fst-asr workbench`;
byId("name").textContent = project.name;
byId("model").append(
  ...project.models.map((name) => element("option", { value: name ?? "" }, name ?? "its own")),
);
byId("model").addEventListener("change", (event) => update({ model: event.target.value }));
watch(progress, () => {
  [byId("state").textContent, byId("state").className] = progress();
});
startTabs();
const editor = startEditor(project);
startText();
startSpeech();
startPronunciations(project);
startGraph(editor);
startReplay();
startTests();
update({ folder: project.folder, model: byId("model").value });
followStatus();
