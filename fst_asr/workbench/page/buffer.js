// One file's text in the editor, kept the same as the server's. An edit that the server has not
// confirmed is also in the browser's storage, so it outlasts both the tab and the server.

import { modeOf } from "./modes.js";
import { call } from "./state.js";

export class Buffer {
  #version; // the server's, from which the text here has come
  #isUnsent = false;
  #isReplacing = false;
  #sending = null;
  #notify;
  #mode;

  /** Take what the route `document` gives, and a function that tells the user something. */
  constructor({ file, text, version }, notify) {
    [this.file, this.#version, this.#notify] = [file, version, notify];
    this.session = ace.createEditSession(text);
    this.session.setOptions({ useWorker: false, newLineMode: "unix", wrap: true, tabSize: 2 });
    this.#chooseMode();
    this.session.on("change", () => this.#changed());
    const stored = JSON.parse(localStorage.getItem(this.#key));
    if (stored && stored.text !== text) {
      this.#version = stored.version;
      this.replace(stored.text);
    } else localStorage.removeItem(this.#key);
  }

  /** Whether the server lacks some edit. */
  get isAhead() {
    return this.#isUnsent || this.#sending !== null;
  }

  /** Replace all of the text, as one step that can be undone. */
  replace(text) {
    const cursor = this.session.selection.getCursor();
    this.session.markUndoGroup();
    this.session.getDocument().setValue(text);
    this.session.markUndoGroup();
    this.session.selection.moveTo(cursor.row, cursor.column);
  }

  /** Send the text until the server has the latest. It rejects if that fails. */
  flush() {
    if (this.#isUnsent) {
      this.#sending ??= this.#send().finally(() => {
        this.#sending = null;
      });
    }
    return this.#sending;
  }

  /** Take the server's text if it has another, as after a change on disk or in another tab. */
  async follow(version) {
    if (this.isAhead) return this.flush();
    if (version === this.#version) return;
    const known = this.#version;
    const latest = await call("document", { file: this.file });
    if (this.isAhead || known !== this.#version) return;
    this.#version = latest.version;
    if (latest.text === this.session.getValue()) return;
    this.#isReplacing = true;
    this.replace(latest.text);
    this.#isReplacing = false;
    this.#chooseMode();
  }

  get #key() {
    return `fst-asr edit of ${this.file}`;
  }

  #changed() {
    if (this.#isReplacing) return;
    this.#isUnsent = true;
    // One command may make several changes, such as a removal and then an insertion.
    queueMicrotask(async () => {
      this.#chooseMode();
      this.#store();
      await this.flush()?.catch((error) => this.#notify(`The edit is kept here. ${error.message}`));
    });
  }

  #store() {
    const text = this.session.getValue();
    try {
      localStorage.setItem(this.#key, JSON.stringify({ text, version: this.#version }));
    } catch {
      // It is too large for the storage, and the page still warns before it is closed.
    }
  }

  async #send() {
    while (this.#isUnsent) {
      this.#isUnsent = false;
      const edit = { file: this.file, text: this.session.getValue(), version: this.#version };
      const answer = await call("edit", edit).catch((error) => {
        this.#isUnsent = true;
        throw error;
      });
      this.#version = answer.version;
      if (answer.backup) this.#notify(`A change from elsewhere is kept as ${answer.backup}.`);
      if (answer.warning) this.#notify(answer.warning);
      if (this.#isUnsent) this.#store();
    }
    localStorage.removeItem(this.#key);
  }

  #chooseMode() {
    const mode = modeOf(this.session.getValue());
    if (mode !== this.#mode) this.session.setMode(mode);
    this.#mode = mode;
  }
}
