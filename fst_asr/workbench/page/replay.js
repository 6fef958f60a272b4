// The search along the audio: its tokens, the fate of the right sentence, and the lattice.

import { button, Explorer, element } from "./explorer.js";
import { table } from "./meaning.js";
import { asking, bind, byId, call, state, update, watch } from "./state.js";
import { Timeline } from "./timeline.js";

const CHART_BEAMS = 1.35; // the height of the chart of lags
const SPARE_BEAM = 5; // over the right sentence's greatest lag

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** Return a chart over time, whose values run from 0 at the top to `depth`. */
function chart(name, title, depth, ...shapes) {
  const viewBox = `0 0 ${state.take.seconds} ${depth}`;
  const svg = shape(
    "svg",
    { viewBox, preserveAspectRatio: "none", "aria-hidden": true },
    ...shapes,
  );
  return element("div", { class: `chart ${name}` }, element("span", {}, title), svg);
}

function charts({ frames, beam, fate }) {
  const end = state.take.seconds;
  const points = (own, value) => own.map((frame) => `${frame.time},${value(frame)}`).join(" ");
  const followed = (own) =>
    points(
      own.filter((frame) => frame.right),
      (frame) => frame.right[2],
    );
  const lost = fate?.lost_frame ?? frames.length;
  const dots = frames.flatMap(({ time, leaders }) => leaders.map((own) => `M${time} ${own[2]}h0`));
  const last = frames.at(-1).time;
  const lags = chart(
    "lags",
    `Behind the best token, down to the beam of ${Math.round(beam)}`,
    CHART_BEAMS * beam,
    shape("polygon", {
      class: "living",
      points: `0,0 ${points(frames, (f) => f.widest)} ${last},0`,
    }),
    shape("path", { class: "leaders", d: dots.join("") }),
    shape("path", { class: "beam", d: `M0 ${beam}H${end}` }),
    shape("polyline", { class: "right", points: followed(frames.slice(0, lost + 1)) }),
    shape("polyline", { class: "lost", points: followed(frames.slice(lost)) }),
  );
  const most = Math.max(...frames.map((frame) => frame.count), 1);
  const outline = `0,${most} ${points(frames, (frame) => most - frame.count)} ${last},${most}`;
  const counts = `Tokens: up to ${most.toLocaleString("en")}`;
  return [
    lags,
    chart("counts", counts, most, shape("polygon", { class: "living", points: outline })),
  ];
}

/** Return in words what became of the right sentence, with a button if a wider beam would find it. */
function fateOf({ fate, frames, words, problem, is_complete: isComplete, beam }) {
  const best = `“${words.map(([word]) => word).join(" ")}”`;
  const found = isComplete
    ? `The search finds ${best}.`
    : `No path is complete; the best is ${best}.`;
  if (problem) return [`${found} `, element("span", { class: "problem" }, problem)];
  if (!fate) return [`${found} Type what was said, to follow that sentence.`];
  const needed = Math.max(...frames.map((frame) => frame.right?.[2] ?? 0));
  if (fate.outcome === "won") {
    return [`The right sentence wins. It is at most ${needed.toFixed(0)} behind the best token.`];
  }
  const { time, right } = frames[fate.lost_frame ?? 0];
  const after = right?.[0] ? ` after “${right[0]}”` : "";
  const when = `at ${time.toFixed(2)} s${right ? `, in the phone ${right[1]}${after}` : ""}`;
  const isCrowded = right?.[2] < beam * 0.95;
  const cause = isCrowded
    ? "The limit on tokens, or a narrower beam for free text or word ends,"
    : "The beam";
  const how = {
    pruned: `${cause} drops the right sentence ${when}.`,
    merged: `The right sentence loses to “${fate.rival.join(" ")}”, where both reach one state: ${when}.`,
    outscored: "The right sentence lives to the end, and loses.",
  }[fate.outcome];
  const told = [element("b", {}, how), ` ${found} `];
  if (fate.margin !== null && fate.margin >= 0) {
    const remedy = "so no beam would help: see to its pronunciations, its weight or the model.";
    return [...told, `The right one costs ${fate.margin.toFixed(1)} more in all, ${remedy}`];
  }
  const wider = Math.ceil(Math.max(needed, beam) + SPARE_BEAM);
  const retry = () => {
    byId("beam").value = wider;
    update({});
  };
  const lead = fate.margin === null ? "" : `It would win by ${(-fate.margin).toFixed(1)}. `;
  return [...told, lead, button(`Try a beam of ${wider}`, retry, { class: "link" })];
}

function tokensAt({ frames, fate }, number) {
  const { time, count, leaders, right } = frames[number];
  const cells = ([words, phone, lag]) => [words || "…", phone, lag.toFixed(1)];
  const own = table(["Words so far", "In the phone", "Behind by"], leaders.map(cells));
  const isLost = number >= (fate?.lost_frame ?? Infinity);
  const fated = right && `The right sentence is ${right[2].toFixed(1)} behind, in ${right[1]}`;
  const tokens = `${count.toLocaleString("en")} tokens live at ${time.toFixed(2)} s. `;
  const mark = element("span", { class: isLost ? "bad" : "good" }, fated, isLost && ", and lost");
  return [element("p", {}, tokens, fated ? [mark, "."] : []), own];
}

export function startReplay() {
  let replay = null;
  const slider = element("input", { type: "range", min: 0, "aria-label": "Frame" });
  const timeline = new Timeline(byId("replay-timeline"), (seconds) => {
    if (!replay) return;
    const number = Math.max(
      replay.frames.findLastIndex((frame) => frame.time <= seconds),
      0,
    );
    slider.value = number;
    byId("search").replaceChildren(...tokensAt(replay, number));
  });
  slider.addEventListener("input", () => {
    timeline.audio.pause();
    if (replay) timeline.seek(replay.frames[slider.value].time);
  });
  const keys = {
    living: "all tokens",
    leaders: "the best",
    right: "the right sentence",
    lost: "once lost",
  };
  const legend = Object.entries(keys).map(([name, text]) =>
    element("small", { class: `key ${name}` }, text),
  );
  timeline.controls.append(slider, ...legend);
  const none = { panels: [], mismatch: "No path is complete, so there is no lattice." };
  const lattice = new Explorer(byId("lattice"), {
    view: () => replay?.lattice ?? none,
    has: () => false,
  });

  function show(found) {
    replay = found;
    byId("beam").placeholder = Math.round(found.beam);
    byId("fate").replaceChildren(...fateOf(found));
    timeline.setWords(found.words.map(([word, start, end]) => ({ word, start, end })));
    timeline.below.replaceChildren(...charts(found));
    slider.max = found.frames.length - 1;
    const telling = found.fate?.lost_frame ?? Math.floor(found.frames.length / 2);
    timeline.seek(found.frames[telling].time);
    lattice.restart();
  }

  const refresh = asking(
    byId("replayed"),
    () => {
      [byId("no-take").hidden, byId("replayed").hidden] = [true, false];
      timeline.setTake(state.take);
      const beam = Number(byId("beam").value) || null;
      return call("replay", { take: state.take.take, model: state.model, text: state.said, beam });
    },
    show,
    (message) => {
      replay = null;
      byId("fate").replaceChildren(element("span", { class: "problem" }, message));
      for (const area of [timeline.below, timeline.words, byId("search")]) area.replaceChildren();
      lattice.restart();
    },
  );
  bind(byId("right"), "said");
  byId("beam").addEventListener("input", () => update({}));
  const asked = () => [state.model, state.said, byId("beam").value, state.status?.compiled];
  watch(() => state.tab === "replay" && state.take && [state.take.take, ...asked()], refresh);
}
