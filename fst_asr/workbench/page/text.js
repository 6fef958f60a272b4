// Trying a typed sentence.

import { button, element } from "./explorer.js";
import { meaning, meaningLine, problem, tree, verdict } from "./meaning.js";
import { asking, bind, byId, call, state, update, watch } from "./state.js";

function choice(label, sentence) {
  return button(label, () => {
    update({ sentence });
    byId("sentence").focus();
  });
}

/** Return where a text left the grammar, what could have come there, and the nearest sentences. */
function mismatch({ matched, rest, expected, expected_count: count, nearest }) {
  const [first, ...others] = rest.split(" ");
  const where = matched ? `after “${matched}”` : "at the start";
  const words = expected.map((word) => choice(word, `${matched} ${word} `.trimStart()));
  const more = element("span", { class: "faint" }, `and ${count - expected.length} more`);
  return [
    element(
      "p",
      { class: "sentence" },
      element("b", { class: "pill bad" }, "No match"),
      ` ${matched} `,
      element("mark", {}, first || "…"),
      element("span", { class: "faint" }, ` ${others.join(" ")}`),
    ),
    element("p", {}, rest ? `“${first}” cannot come ${where}.` : `The text ends ${where}.`),
    nearest.length && element("h2", {}, "Nearest sentences"),
    element(
      "div",
      { id: "nearest", class: "choices" },
      nearest.map((own) => choice(own, own)),
    ),
    element("h2", {}, count ? "What could come there" : "Nothing can come there"),
    element("div", { id: "expected", class: "choices" }, words, count > expected.length && more),
  ];
}

function parsed(found) {
  if (!found) return [];
  const toGraph = button("Show its path in the graph", () => update({ tab: "graph" }), {
    class: "link",
  });
  if (found.status === "rejected" && !found.reason) return [...mismatch(found), toGraph];
  return [
    ...verdict(found, "Match", "Rejected"),
    ...meaning(found),
    ...found.alternatives.map((other) => element("p", {}, "Or ", meaningLine(other))),
    found.tree && element("h2", {}, "Tree"),
    found.tree && tree([found.tree]),
    toGraph,
  ];
}

export function startText() {
  const [area, samples] = [byId("parse"), byId("samples")];
  bind(byId("sentence"), "sentence");
  const parse = asking(
    area,
    () => state.sentence.trim() && call("parse", { text: state.sentence }),
    (found) => area.replaceChildren(...parsed(found).filter(Boolean)),
    (message) => area.replaceChildren(problem(message)),
  );
  const sample = asking(
    samples,
    () => call("sample"),
    (found) => samples.replaceChildren(...found.map((own) => choice(own, own))),
    (message) => samples.replaceChildren(problem(message)),
  );
  byId("resample").addEventListener("click", () => sample());
  watch(() => state.tab === "text" && [state.sentence, state.readable], parse);
  watch(() => state.tab === "text" && state.status?.staged, sample);
}
