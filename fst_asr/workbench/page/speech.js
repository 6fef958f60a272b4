// Trying speech, from the microphone or a file.

import { element } from "./explorer.js";
import { meaning, meaningLine, percent, table, verdict } from "./meaning.js";
import { record } from "./microphone.js";
import { asking, bind, byId, call, state, update, watch } from "./state.js";
import { Timeline } from "./timeline.js";

const SURE = 0.985; // a word with this confidence is shown without it
const CAUTIONS = {
  clipped: "The audio is clipped; turn the microphone's gain down.",
  quiet: "The audio is very quiet; turn the microphone's gain up.",
  several_utterances: "It seems to hold several utterances, and is heard as one.",
};

function complain(message) {
  byId("speech-problem").textContent = message;
}

/** Make a take the one that is tried. What was said in it is known if it is a test's. */
export function tryTake(take, name, said = null) {
  byId("take-name").textContent = name;
  byId("kept").textContent = "";
  const tab = state.tab === "replay" ? "replay" : "speech";
  update({ take, tab, heard: "", said: said ?? "", isSaidKnown: said !== null });
}

async function upload(file) {
  if (!file) return;
  try {
    tryTake(await call(`takes?${new URLSearchParams({ name: file.name })}`, file), file.name);
  } catch (error) {
    update({ tab: "speech" });
    complain(error.message);
  }
}

function startRecorder() {
  const [control, partial] = [byId("record"), byId("partial")];
  let recording = null;
  control.addEventListener("click", async () => {
    if (recording) return recording.abort();
    recording = new AbortController();
    control.textContent = "Stop";
    complain("");
    try {
      const take = await record(state.model, recording.signal, (text) => {
        partial.textContent = text ? `${text} …` : "Listening …";
        partial.hidden = false;
      });
      tryTake(take, "from the microphone");
    } catch (error) {
      complain(error.message);
    }
    [recording, control.textContent, partial.hidden] = [null, "Record", true];
  });
}

function startFiles() {
  byId("choose").addEventListener("click", () => byId("upload").click());
  byId("upload").addEventListener("change", async ({ target }) => {
    await upload(target.files[0]);
    target.value = "";
  });
  for (const kind of ["dragover", "drop"]) {
    const take = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      event.stopPropagation(); // the editor would take it for text
      if (kind === "drop") upload(event.dataTransfer.files[0]);
    };
    addEventListener(kind, take, { capture: true });
  }
}

function rivals({ alternatives }) {
  const rows = alternatives.map((other) => [
    [element("div", {}, other.text), meaningLine(other)],
    percent(other.confidence),
    (-other.score).toFixed(1),
  ]);
  if (!rows.length) return element("p", { class: "faint" }, "No rival is within the beam.");
  const own = table(["Rival", "Confidence", "Behind by"], rows);
  own.id = "rivals";
  return own;
}

function showResult({ result, partials, threshold }, timeline) {
  const share = `Confidence ${percent(result.confidence)}; the threshold is ${percent(threshold)}.`;
  const cautions = result.warnings.map((own) =>
    element("p", { class: "warning" }, CAUTIONS[own] ?? own),
  );
  byId("verdict").replaceChildren(
    ...verdict(result, "Accepted", "Rejected"),
    ...(result.text ? [element("p", { class: "faint" }, share)] : []),
    ...cautions,
  );
  timeline.setWords(
    result.words.map((word) => ({
      ...word,
      note: word.confidence < SURE ? percent(word.confidence) : "",
      isDoubtful: word.confidence < threshold,
    })),
  );
  const rows = partials.map(([time, text]) => [`${time.toFixed(2)} s`, text]);
  byId("heard").replaceChildren(
    ...meaning(result),
    rivals(result),
    element(
      "details",
      {},
      element("summary", {}, "Partial results"),
      table(["After", "Heard"], rows),
    ),
  );
  // A rejected guess is not offered as what was said: it would be kept as a command by mistake.
  const said = state.isSaidKnown ? state.said : result.status === "ok" ? result.text : "";
  update({ heard: result.text, said, isSaidKnown: true });
}

async function keep(event) {
  event.preventDefault();
  try {
    const { file, rule, slots } = await call("keep_test", {
      take: state.take.take,
      text: state.said,
    });
    const lacking = state.said.trim() ? " The grammar lacks that sentence." : "";
    const expected = rule
      ? ["It must give ", meaningLine({ rule, slots })]
      : ["It must be rejected."];
    byId("kept").replaceChildren(`Kept as ${file}.${rule ? "" : lacking} `, ...expected);
    update({ testEdits: state.testEdits + 1 });
  } catch (error) {
    byId("kept").textContent = error.message;
  }
}

export function startSpeech() {
  const timeline = new Timeline(byId("speech-timeline"));
  startRecorder();
  startFiles();
  bind(byId("said"), "said");
  byId("keep").addEventListener("submit", keep);
  byId("why").addEventListener("click", () => update({ tab: "replay" }));
  const decode = asking(
    byId("take"),
    () => {
      complain("");
      byId("take").hidden = false;
      timeline.setTake(state.take);
      return call("decode", { take: state.take.take, model: state.model });
    },
    (answer) => showResult(answer, timeline),
    (message) => {
      complain(message);
      timeline.setWords([]);
      for (const id of ["verdict", "heard"]) byId(id).replaceChildren();
    },
  );
  watch(() => state.take && [state.take.take, state.model, state.status?.compiled], decode);
}
