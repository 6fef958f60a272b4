// Exploring the rules, and each stage of the graph.

import { Explorer } from "./explorer.js";
import { bind, byId, call, state, update, watch } from "./state.js";

export function startGraph(editor) {
  const stage = () => byId("stages").querySelector(":checked").value;
  const isFolded = (name) => byId(`fold-${name}`).checked;
  const chosen = () => ({ stage: stage(), lists: isFolded("lists") });
  const folds = () => ({ library: isFolded("library"), phones: isFolded("phones") });
  // The states of a stage are numbered anew by each edit. So are a rule's, but it has its name.
  const revision = () => (stage() === "rules" ? state.readable : state.status?.compiled);
  let openRule = null;
  const explorer = new Explorer(byId("explorer"), {
    view: async (focus) => {
      const picture = await call("view", { focus, text: state.sentence, ...chosen(), ...folds() });
      openRule = focus && picture.panels[0].title;
      return picture;
    },
    search: async (query) => {
      const hits = await call("search", { query, ...chosen() });
      const isHidden = stage() !== "rules" && state.status.has_lists && isFolded("lists");
      if (query && isHidden && !hits.length) throw new Error("Not found, but lists are folded.");
      return hits;
    },
    has: () => true,
    goTo: editor.goTo,
    goToWords: async (words, takesFocus) => {
      const place = await call("locate", { words }).catch(() => null);
      if (place) editor.goTo(place, takesFocus);
    },
  });
  bind(byId("path"), "sentence");
  byId("graph").addEventListener("change", () => update({}));

  watch(
    () => [state.status?.has_lists],
    () => {
      byId("fold-lists").parentNode.hidden = !state.status?.has_lists;
    },
  );

  let last = {};
  async function refresh() {
    byId("fold-library").parentNode.hidden = stage() !== "rules";
    byId("fold-phones").parentNode.hidden = stage() !== "HCLG";
    const before = last;
    last = { ...chosen(), revision: revision(), sentence: state.sentence };
    const differs = (...names) => names.some((name) => before[name] !== last[name]);
    if (differs("stage", "sentence") || (last.stage !== "rules" && differs("revision", "lists"))) {
      return explorer.restart();
    }
    if (!differs("revision")) return explorer.reload();
    // If the text has an error again by now, the next revision without one comes back here.
    const hits = openRule ? await call("search", chosen()).catch(() => null) : [];
    if (hits) explorer.restart(hits.find(([label]) => label === openRule)?.[2]);
  }
  watch(() => state.tab === "graph" && [chosen(), folds(), revision(), state.sentence], refresh);
}
