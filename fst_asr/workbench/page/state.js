// What the parts of the page share, and their line to the server.

const RECONNECT_MS = 1000;
const listeners = [];

export const state = {
  status: null, // the server's latest
  isConnected: true,
  connections: 0, // that have been lost
  readable: 0, // the latest revision that had no error
  tab: "text",
  model: "",
  sentence: "", // that is tried as text, and drawn
  take: null, // the recording that is being tried
  heard: "", // the text of its result
  said: "", // and what was really said
  isSaidKnown: false, // or else the first result is offered for it
  testEdits: 0,
};

export const byId = (id) => document.getElementById(id);

/** Change the state, and tell all who watch it. */
export function update(changes) {
  Object.assign(state, changes);
  for (const listener of listeners) listener();
}

/** Call `react` whenever what `depends` returns has changed, unless that is falsy. */
export function watch(depends, react) {
  let last;
  listeners.push(() => {
    const values = depends();
    if (!values || JSON.stringify(values) === last) return;
    last = JSON.stringify(values);
    react();
  });
}

/** Keep a field and a string of the state the same, both ways. */
export function bind(input, name) {
  input.addEventListener("input", () => update({ [name]: input.value }));
  listeners.push(() => {
    if (input.value !== state[name]) input.value = state[name];
  });
}

/** Send JSON or a file to a route, and return its answer. A failure is thrown with its message. */
export async function call(route, given = {}) {
  const body = given instanceof Blob ? given : JSON.stringify(given);
  const response = await fetch(`api/${route}`, { method: "POST", body }).catch(() => {
    throw new Error("The workbench is not running.");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(shortened(answer.error));
  return answer;
}

/** Leave the project's folder out of the paths in a message. */
export function shortened(message) {
  return message.replaceAll(`${state.folder}/`, "").replaceAll(`${state.folder}\\`, "");
}

/**
 * Return a function that fills an area with what `ask` finds: by `show(answer)` or `fail(message)`.
 * If it is called while it waits, only the last call is then asked, and shown.
 */
export function asking(area, ask, show, fail) {
  let latest = null;
  return async (...given) => {
    const isWaiting = latest !== null;
    latest = given;
    if (isWaiting) return;
    area.setAttribute("aria-busy", "true");
    for (let asked = null; asked !== latest; ) {
      asked = latest;
      try {
        const answer = await ask(...asked);
        if (asked === latest) show(answer);
      } catch (error) {
        if (asked === latest) fail(error.message);
      }
    }
    latest = null;
    area.setAttribute("aria-busy", "false");
  };
}

/** Open a WebSocket to a route. */
export function socketTo(route) {
  return new WebSocket(`ws://${location.host}/api/${route}`);
}

/** Follow the server's status. If another run of it answers later, revisions begin anew. */
export function followStatus() {
  const socket = socketTo("status");
  socket.onmessage = (message) => {
    const status = JSON.parse(message.data);
    const hasError = status.faults.some((fault) => fault.severity === "error");
    update({ status, isConnected: true, readable: hasError ? state.readable : status.checked });
  };
  socket.onclose = () => {
    update({ isConnected: false, readable: 0, connections: state.connections + 1 });
    setTimeout(followStatus, RECONNECT_MS);
  };
}
