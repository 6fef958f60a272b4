// The editor, with its files, its examples and its faults.

import { Buffer } from "./buffer.js";
import { button, element } from "./explorer.js";
import { byId, call, shortened, state, watch } from "./state.js";

const MARKS = { error: "error", warning: "warning", info: "note" };

/** Start the editor. What it returns can go to a place: a file, a line and a column. */
export function startEditor(project) {
  const buffers = new Map(); // by file
  let shown = null;
  let markers = [];
  const editor = ace.edit("editor", {
    enableKeyboardAccessibility: true, // so that Escape and Tab lead out of it
    textInputAriaLabel: "The text of the file",
    showPrintMargin: false,
    showFoldWidgets: false,
    fontSize: 13,
    readOnly: true,
  });
  editor.setTheme({ cssClass: "ace-workbench", cssText: "" });
  const documents = () => state.status?.documents ?? [];
  const facts = () => documents().find((own) => own.file === shown?.file);

  function notify(text) {
    byId("notice").replaceChildren(
      text,
      button("Close", () => notify(""), { class: "link" }),
    );
    byId("notice").hidden = !text;
  }

  /** Return a function that does something, and tells the user if that fails. */
  const telling =
    (action) =>
    (...given) =>
      action(...given).catch((error) => notify(error.message));

  async function show(name) {
    const found = await call("document", { file: name });
    if (!buffers.has(found.file)) {
      buffers.set(found.file, new Buffer(found, notify));
    }
    shown = buffers.get(found.file);
    editor.setSession(shown.session);
    showFiles();
    markFaults();
  }

  function hide(isHidden) {
    document.body.classList.toggle("wide", isHidden);
    byId("widen").textContent = isHidden ? "Show the editor" : "Hide the editor";
    editor.resize();
  }

  async function goTo([file, line, column], takesFocus) {
    if (takesFocus) hide(false);
    if (file !== shown?.file) await show(file);
    const start = Math.max(column - 1, 0);
    const row = Math.min(Math.max(line, 1), shown.session.getLength()) - 1;
    const [word] = /^\S*/.exec(shown.session.getLine(row).slice(start));
    editor.selection.setRange(new ace.Range(row, start, row, start + (column ? word.length : 0)));
    editor.renderer.scrollCursorIntoView(null, 0.5);
    if (!takesFocus) return;
    editor.focus();
    editor.container.scrollIntoView({ block: "nearest" });
  }

  function showFiles() {
    const option = ({ file, name, unsaved }) =>
      element("option", { value: file }, unsaved ? `${name} •` : name);
    byId("files").replaceChildren(...documents().map(option));
    byId("files").value = shown?.file;
    const own = facts();
    const isUnsaved = Boolean(own?.unsaved);
    editor.setReadOnly(!own?.editable);
    byId("examples").disabled = own?.file !== project.source;
    byId("save").disabled = byId("revert").disabled = !isUnsaved;
    byId("saved").textContent = !own?.editable ? "Read-only" : isUnsaved ? "Not saved" : "Saved";
    byId("conflict").hidden = !own?.conflict;
    document.body.classList.toggle("no-text", !documents().length);
  }

  function markFaults() {
    for (const [session, marker] of markers) session.removeMarker(marker);
    markers = [];
    if (!shown) return;
    const { session, file } = shown;
    const own = state.status.faults.filter((fault) => fault.file === file && fault.line);
    const rowOf = (fault) => Math.min(fault.line, session.getLength()) - 1;
    session.setAnnotations(
      own.map((fault) => ({ row: rowOf(fault), text: fault.message, type: fault.severity })),
    );
    for (const fault of own) {
      const [row, start] = [rowOf(fault), Math.max(fault.column - 1, 0)];
      const [word] = (fault.column ? /^\S*/ : /.*/).exec(session.getLine(row).slice(start));
      const range = new ace.Range(row, start - (word || !start ? 0 : 1), row, start + word.length);
      markers.push([session, session.addMarker(range, `fault ${fault.severity}`, "text")]);
    }
  }

  function listFaults() {
    const rows = state.status.faults.map((fault) => {
      const { file, line, column, severity, message } = fault;
      const known = documents().find((own) => own.file === file);
      const name = known?.name ?? shortened(file);
      const where = line ? `${known === documents()[0] ? "line " : `${name}:`}${line}` : name;
      const link = button(where, () => goTo([file, line, column], true), { class: "link" });
      const mark = element("b", { class: severity }, MARKS[severity]);
      return element("li", {}, mark, " ", known ? link : where, " ", shortened(message));
    });
    const none = element("li", { class: "faint" }, state.status.checked ? "No faults." : "");
    byId("faults").replaceChildren(...(rows.length ? rows : [none]));
    markFaults();
  }

  async function change(route, given = {}) {
    if (!shown) return;
    await shown.flush();
    const { backup } = await call(route, { file: shown.file, ...given });
    notify(backup ? `The other version is kept as ${backup}.` : "");
  }

  async function insertExample() {
    const name = byId("examples").value;
    byId("examples").value = "";
    shown.replace((await call("example", { name })).text);
    notify(
      `This is the example ${name}. The file is unchanged until you save, and Ctrl+Z undoes it.`,
    );
    editor.gotoLine(1);
    editor.focus();
  }

  const on = (id, kind, action) => byId(id).addEventListener(kind, telling(action));
  on("widen", "click", async () => hide(!document.body.classList.contains("wide")));
  on("save", "click", () => change("save"));
  on("keep-mine", "click", () => change("save", { overrides: true }));
  on("revert", "click", () => change("revert"));
  on("take-theirs", "click", () => change("revert"));
  on("files", "change", () => show(byId("files").value));
  on("examples", "change", insertExample);
  byId("examples").append(...project.examples.map((name) => element("option", {}, name)));
  addEventListener("keydown", (event) => {
    if (!(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "s") return;
    event.preventDefault();
    telling(change)("save");
  });
  addEventListener("beforeunload", (event) => {
    if ([...buffers.values()].some((buffer) => buffer.isAhead)) event.preventDefault();
  });
  new ResizeObserver(() => editor.resize()).observe(byId("editor"));

  watch(
    () => state.isConnected && state.status && [documents(), state.connections],
    telling(async () => {
      showFiles();
      if (!shown && documents().length) await show(documents()[0].file);
      for (const { file, version } of documents()) await buffers.get(file)?.follow(version);
    }),
  );
  watch(
    () => state.status && [state.status.faults, state.status.checked, documents().length],
    listFaults,
  );
  return { goTo: telling(goTo) };
}
