// Showing what a sentence means: its rule, its slots and its tree.

import { element } from "./explorer.js";

const REASONS = {
  silence: "The recording is silent.",
  noise: "There is sound, but next to no speech.",
  other_speech: "The speech is none of the grammar's sentences.",
  doubtful_word: "Most of it fits this sentence, but a word does not.",
  extra_speech: "The sentence fits, but more was said.",
  ambiguous: "Another meaning fits about as well.",
  disallowed: "The grammar rules this sentence out.",
  cut_off: "It is the beginning of a sentence, and then stops.",
  in_progress: "The sentence is not finished.",
  script_failed: "A script of the grammar failed.",
};
const STATUSES = { no_speech: "No speech", incomplete: "Incomplete", error: "Error" };

/** Return a table. Cells are strings or elements. */
export function table(headings, rows) {
  const row = (tag, cells) =>
    element(
      "tr",
      {},
      cells.map((cell) => element(tag, {}, cell)),
    );
  const body = element(
    "tbody",
    {},
    rows.map((cells) => row("td", cells)),
  );
  return element("table", {}, element("thead", {}, row("th", headings)), body);
}

export const percent = (share) => `${Math.round(100 * share)}%`;
export const problem = (message) => element("p", { class: "problem" }, message);

/** Return a rule and its slots on one line. */
export function meaningLine({ rule, slots }) {
  const pairs = Object.entries(slots ?? {}).map(([key, own]) => `${key}=${JSON.stringify(own)}`);
  return element("code", {}, [rule && `<${rule}>`, ...pairs].filter(Boolean).join(" "));
}

/** Return a result's status and words, and the reason why it is not accepted if it has one. */
export function verdict(result, accepted, refused) {
  const isOk = result.status === "ok";
  const word = isOk ? accepted : (STATUSES[result.status] ?? refused);
  const mark = element("b", { class: `pill ${isOk ? "good" : "bad"}` }, word);
  const why = [element("code", {}, result.reason), " ", REASONS[result.reason], " ", result.error];
  return [
    element("p", { class: "sentence" }, mark, " ", result.text),
    ...(result.reason ? [element("p", {}, why)] : []),
  ];
}

/** Return a result's rule, tags and slots, with the confidence of each slot if it has any. */
export function meaning(result) {
  const shares = result.slot_confidences;
  const rows = Object.entries(result.slots).map(([name, value]) => [
    name,
    element("code", {}, JSON.stringify(value)),
    ...(name in shares ? [percent(shares[name])] : []),
  ]);
  const headings = ["Slot", "Value", ...(Object.keys(shares).length ? ["Confidence"] : [])];
  const tags = result.tags.map((tag) => `{${tag}}`);
  const line = ["Rule ", meaningLine({ rule: result.rule })];
  if (tags.length && !rows.length) line.push(", tags ", element("code", {}, tags.join(" ")));
  return [result.rule && element("p", {}, line), rows.length && table(headings, rows)].filter(
    Boolean,
  );
}

/** Return the rules that matched, as nested lists. */
export function tree(nodes) {
  const item = (node) =>
    element(
      "li",
      {},
      meaningLine({ rule: node.rule }),
      ` ${node.text} `,
      element("span", { class: "faint" }, meaningLine({ slots: node.slots })),
      node.children.length > 0 && tree(node.children),
    );
  return element("ul", { class: "tree" }, nodes.map(item));
}
