// The kept recordings, which run again after each edit.

import { button, element } from "./explorer.js";
import { meaningLine, percent, problem, table } from "./meaning.js";
import { tryTake } from "./speech.js";
import { asking, byId, call, state, update, watch } from "./state.js";

const FATES = {
  right: "right",
  rightly_rejected: "rightly rejected",
  wrong: "wrong",
  missed: "missed",
  falsely_accepted: "falsely accepted",
};

const lines = (...parts) => parts.filter(Boolean).map((part) => element("div", {}, part));

function outcome(own) {
  const words = own.status === "ok" ? own.text : `[${own.reason ?? own.status}] ${own.text}`;
  return [`${words} (${percent(own.confidence)})`, own.status === "ok" && meaningLine(own)];
}

function changeOf({ now, before }) {
  if (!before) return "";
  return now.passes === before.passes ? "changed" : now.passes ? "mended" : "broke";
}

function actions({ id, expected, is_outdated: isOutdated }) {
  const action = (label, act) =>
    button(label, () => act().catch((error) => byId("test-rows").prepend(problem(error.message))), {
      class: "link",
      "aria-label": `${label}: ${id}`,
    });
  const edit = async (route) => {
    await call(route, { id, text: expected.text });
    byId("run-tests").focus();
    update({ testEdits: state.testEdits + 1 });
  };
  const open = async () => tryTake(await call("open_test", { id }), id, expected.text ?? "");
  const remove = async () => confirm(`Delete the recording ${id}?`) && edit("remove_test");
  return lines(
    action("Open", open),
    isOutdated && action("Update meaning", () => edit("relabel_test")),
    action("Delete", remove),
  );
}

function row(test) {
  const { id, expected, now, before } = test;
  const mark = element("b", { class: `pill ${now.passes ? "good" : "bad"}` }, FATES[now.fate]);
  const was = before && element("div", { class: "faint" }, lines("before:", ...outcome(before)));
  return [
    lines(mark, before && element("b", {}, changeOf(test))),
    lines(
      expected.text || "to be rejected",
      meaningLine(expected),
      element("small", { class: "faint" }, id),
    ),
    lines(...outcome(now), was),
    actions(test),
  ];
}

function show({ tests, problems, command }) {
  const failing = tests.filter((test) => !test.now.passes).length + problems.length;
  const total = tests.length + problems.length;
  const changes = ["broke", "mended", "changed"]
    .map((kind) => [tests.filter((test) => changeOf(test) === kind).length, kind])
    .filter(([count]) => count)
    .map((pair) => `; ${pair.join(" ")}`);
  byId("test-summary").textContent = total
    ? `${total - failing} of ${total} pass${changes.join("")}`
    : "";
  byId("test-badge").textContent = total ? `${total - failing}/${total}` : "";
  byId("test-badge").className = total ? `pill ${failing ? "bad" : "good"}` : "";
  byId("forget").hidden = !changes.length;
  const rank = (test) => 2 * !test.before + test.now.passes;
  const rows = tests.toSorted((a, b) => rank(a) - rank(b)).map(row);
  const filled = [
    table(["Outcome", "Said", "Heard", ""], rows),
    element("h2", {}, "In your CI"),
    element(
      "p",
      { class: "faint" },
      "In the grammar's folder, this exits with 1 if any test fails:",
    ),
    element("pre", { id: "command" }, command),
  ];
  const none =
    "There is no test yet. Try a recording under Speech, and keep it with what was said.";
  byId("test-rows").replaceChildren(
    ...problems.map(problem),
    ...(total ? filled : [element("p", { class: "faint" }, none)]),
  );
}

export function startTests() {
  const run = asking(
    byId("test-rows"),
    (forgets = false) => call("run_tests", { model: state.model, forgets }),
    show,
    (message) => {
      byId("test-summary").textContent =
        byId("test-badge").textContent =
        byId("test-badge").className =
          "";
      byId("test-rows").replaceChildren(problem(message));
    },
  );
  byId("run-tests").addEventListener("click", () => run());
  byId("forget").addEventListener("click", () => {
    byId("run-tests").focus();
    run(true);
  });
  watch(() => state.status?.staged && [state.status.staged, state.model, state.testEdits], run);
}
