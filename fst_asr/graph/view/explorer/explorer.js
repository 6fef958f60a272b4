// A picture of an automaton that can be panned, zoomed, searched and opened further.
// The workbench and the page that `draw` writes differ only in where the views come from.

const MIN_SCALE = 0.05;
const MAX_SCALE = 5;
const READABLE_SCALE = 0.85; // a view opens no smaller, even if it then does not fit
const FITTED_SCALE = 1.4; // and no larger
const ZOOM_STEP = 1.25;
const PAN_PIXELS = 80;
const DRAG_PIXELS = 4; // a shorter drag is a click
const MARGIN_PIXELS = 24;
const MAX_LISTED_ARCS = 4;
const PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** Make an element. Children that are strings become text, never markup. */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name, value);
    else if (value !== false && value !== undefined) made.setAttribute(name, value);
  }
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

/** Make a button. */
export function button(label, click, attributes = {}) {
  return element("button", { type: "button", click, ...attributes }, label);
}

/**
 * The source has `view(focus)` and `search(query)`, which may return promises, and `has(focus)`.
 * One without `search` has a single view. If it has `goTo(place, takesFocus)`, the places of arcs are
 * links, and `goToWords(words, takesFocus)` serves for an arc that has no place.
 */
export class Explorer {
  #source;
  #trail = [null]; // the foci that Back returns to, and the present one
  #items = new Map(); // by its element, the facts of each node and edge
  #position = { x: 0, y: 0, scale: 1 };
  #requests = { view: 0, search: 0 };
  #pointers = new Map();
  #dragged = 0;

  constructor(root, source) {
    this.#source = source;
    this.back = button("Back", () => this.#goBack());
    this.query = element("input", {
      type: "search",
      placeholder: "Find a rule, word, phone or state",
      "aria-label": "Find in this stage",
      input: () => this.#search(),
      click: () => this.#search(),
      keydown: (event) => this.#keyInSearch(event),
    });
    this.hits = element("div", { class: "hits", keydown: (event) => this.#keyInSearch(event) });
    this.hits.hidden = true;
    this.sheet = element("div", { class: "sheet" });
    this.canvas = element(
      "div",
      {
        class: "canvas",
        tabindex: 0,
        role: "group",
        "aria-label": "The graph. Arrows pan, plus and minus zoom, Tab steps through it.",
        keydown: (event) => this.#key(event),
        pointerdown: (event) => this.#press(event),
        click: (event) => this.#click(event),
        focusin: (event) => this.#focusOn(event.target),
      },
      this.sheet,
    );
    this.canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    addEventListener("pointermove", (event) => this.#drag(event));
    for (const end of ["pointerup", "pointercancel"]) {
      addEventListener(end, (event) => this.#pointers.delete(event.pointerId));
    }
    this.details = element("p", { class: "details", "aria-live": "polite" });
    this.problem = element("p", { class: "problem", role: "alert" });
    this.notes = element("p", { class: "notes" });
    const finder = element("div", { class: "finder" }, this.query, this.hits);
    for (const leaving of ["pointerdown", "focusin"]) {
      addEventListener(leaving, (event) => {
        if (!finder.contains(event.target)) this.hits.hidden = true;
      });
    }
    root.classList.add("explorer");
    root.append(
      element(
        "div",
        { class: "bar" },
        source.search ? [this.back, button("Start", () => this.open(null)), finder] : [],
        button("−", () => this.#zoom(1 / ZOOM_STEP), { "aria-label": "Zoom out" }),
        button("+", () => this.#zoom(ZOOM_STEP), { "aria-label": "Zoom in" }),
        button("Fit", () => this.#fit(MIN_SCALE)),
      ),
      this.problem,
      this.canvas,
      this.details,
      this.notes,
    );
  }

  /** Show the view around a focus; null is the start. */
  open(focus) {
    this.#trail.push(focus);
    return this.reload();
  }

  /** Show the start or a focus, and forget the way there, as when the states have other numbers. */
  restart(focus = null) {
    this.#trail = focus ? [null, focus] : [null];
    return this.reload();
  }

  /** Fetch the present view again. */
  async reload() {
    const request = ++this.#requests.view;
    this.back.disabled = this.#trail.length < 2;
    this.canvas.setAttribute("aria-busy", "true");
    let picture;
    try {
      picture = await this.#source.view(this.#trail.at(-1));
    } catch (error) {
      picture = { panels: [], mismatch: error.message };
    }
    if (request !== this.#requests.view) return;
    this.#show(picture);
    this.canvas.setAttribute("aria-busy", "false");
  }

  #goBack() {
    if (this.#trail.length < 2) return;
    this.#trail.pop();
    this.reload();
  }

  #show(picture) {
    const hadFocus = this.canvas.contains(document.activeElement);
    this.problem.textContent = picture.mismatch ?? "";
    this.notes.textContent = [picture.caption, picture.omitted].filter(Boolean).join("; ");
    this.details.textContent = picture.panels.length ? "Choose an arc, a box or a state." : "";
    this.#items.clear();
    this.sheet.replaceChildren(...picture.panels.map((panel) => this.#svgOf(panel)));
    this.#fit(READABLE_SCALE);
    if (hadFocus) this.canvas.focus();
  }

  #svgOf(panel) {
    const svg = new DOMParser().parseFromString(panel.svg, "image/svg+xml").documentElement;
    const [, , width, height] = svg.getAttribute("viewBox").split(" ");
    svg.setAttribute("width", width);
    svg.setAttribute("height", height);
    for (const [id, item] of Object.entries(panel.items)) {
      const drawn = svg.getElementById(id);
      if (!drawn) continue;
      this.#items.set(drawn, item);
      drawn.setAttribute("tabindex", 0);
      drawn.setAttribute("role", "button");
      drawn.setAttribute("aria-label", item.title);
      drawn.parentNode.append(drawn); // Tab follows the document, so this puts it in the arcs' order
    }
    return svg;
  }

  /** Scale the picture to the canvas. If it is still too large, show what it is about. */
  #fit(leastScale) {
    const room = this.canvas.getBoundingClientRect();
    this.sheet.style.maxWidth = `${(room.width * 0.96) / READABLE_SCALE}px`;
    const [width, height] = [this.sheet.scrollWidth, this.sheet.scrollHeight];
    if (!width) return;
    const fitting = Math.min(room.width / width, room.height / height) * 0.96;
    const scale = Math.min(Math.max(fitting, leastScale), FITTED_SCALE);
    const x = Math.max((room.width - width * scale) / 2, 0);
    this.#move({ x, y: Math.max((room.height - height * scale) / 2, 0), scale });
    const subject = [".found", ".state.highlighted", ".centre"]
      .map((selector) => this.sheet.querySelector(selector))
      .find(Boolean);
    if (!subject) return;
    const own = subject.getBoundingClientRect();
    const shift = (start, size, side, place) =>
      size > side ? Math.min(Math.max(start + side / 2 - place, side - size), 0) : 0;
    this.#pan(
      shift(room.left, width * scale, room.width, own.left + own.width / 2),
      shift(room.top, height * scale, room.height, own.top + own.height / 2),
    );
  }

  #move(position) {
    this.#position = position;
    const { x, y, scale } = position;
    this.sheet.style.transform = `translate(${x}px, ${y}px) scale(${scale})`;
  }

  #pan(right, down) {
    const { x, y, scale } = this.#position;
    this.#move({ x: x + right, y: y + down, scale });
  }

  /** Zoom about a point of the window, or about the middle of the canvas. */
  #zoom(factor, point) {
    const room = this.canvas.getBoundingClientRect();
    const left = point ? point.clientX - room.left : room.width / 2;
    const top = point ? point.clientY - room.top : room.height / 2;
    const { x, y, scale } = this.#position;
    const ratio = Math.min(Math.max(scale * factor, MIN_SCALE), MAX_SCALE) / scale;
    this.#move({ x: left - (left - x) * ratio, y: top - (top - y) * ratio, scale: scale * ratio });
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.#zoom(Math.exp(-pixels / 400), event);
    this.#pan(-event.deltaX, 0);
  }

  #press(event) {
    if (event.button) return;
    this.#pointers.set(event.pointerId, event);
    this.#dragged = 0;
  }

  /** Pan with one pointer, and pinch with two. */
  #drag(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    this.#pointers.set(event.pointerId, event);
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    this.#dragged += apart(event, before);
    const other = [...this.#pointers.values()].find((own) => own !== event);
    if (other) this.#zoom(apart(event, other) / (apart(before, other) || 1), other);
    else this.#pan(event.clientX - before.clientX, event.clientY - before.clientY);
  }

  #key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const pan = PANS[event.key];
    if (pan) this.#pan(pan[0] * PAN_PIXELS, pan[1] * PAN_PIXELS);
    else if (event.key === "+" || event.key === "=") this.#zoom(ZOOM_STEP);
    else if (event.key === "-") this.#zoom(1 / ZOOM_STEP);
    else if (event.key === "0") this.#fit(MIN_SCALE);
    else if (event.key === "Backspace") this.#goBack();
    else if (event.key === "/") this.query.focus();
    else if (event.key === "Escape") (this.details.querySelector("button") ?? this.query).focus();
    else if (event.key === "Enter" || event.key === " ") this.#activate(event.target, true);
    else return;
    event.preventDefault();
  }

  #click(event) {
    if (this.#dragged <= DRAG_PIXELS) this.#activate(event.target, false);
  }

  /** Open a rule or a state, or go to an arc's line. Of arcs that share an edge, each has a label. */
  #activate(target, takesFocus) {
    const drawn = target.closest("g[tabindex]");
    const item = this.#items.get(drawn);
    if (!item) return;
    if (item.opens && this.#source.has(item.opens)) {
      this.open(item.opens);
      return;
    }
    const labels = [...drawn.querySelectorAll("text")];
    const own = labels.length === item.arcs?.length && item.arcs[labels.indexOf(target)];
    this.#describe(own ? { arcs: [own] } : item);
    const arc = own || item.arcs?.[0];
    if (arc?.places.length) this.#source.goTo?.(arc.places[0], takesFocus);
    else if (arc?.words) this.#source.goToWords?.(arc.words, takesFocus);
  }

  /** Describe what has the keyboard's focus, and bring it into view. */
  #focusOn(drawn) {
    const item = this.#items.get(drawn);
    if (!item) return;
    this.#describe(item);
    if (this.#pointers.size) return;
    const room = this.canvas.getBoundingClientRect();
    const own = (drawn.querySelector("text") ?? drawn).getBoundingClientRect();
    const shift = (low, high) =>
      Math.max(room[low] + MARGIN_PIXELS - own[low], 0) ||
      Math.min(room[high] - MARGIN_PIXELS - own[high], 0);
    this.#pan(shift("left", "right"), shift("top", "bottom"));
  }

  #describe(item) {
    const parts = (item.arcs ?? []).slice(0, MAX_LISTED_ARCS).map((arc) => {
      const name = element("b", {}, arc.label || "an empty arc");
      const places = arc.places.map((place) => this.#link(place));
      return element("span", {}, name, arc.note && ` ${arc.note}`, places);
    });
    if (!item.arcs) parts.push(element("b", {}, item.title));
    if (item.arcs?.length > MAX_LISTED_ARCS) parts.push("…");
    if (item.opens && !this.#source.has(item.opens)) parts.push(" has no view of its own here.");
    this.details.replaceChildren(...parts);
  }

  #link(place) {
    const text = `${place[0].split(/[\\/]/).at(-1)}:${place[1]}`;
    if (!this.#source.goTo) return ` ${text}`;
    return button(text, () => this.#source.goTo(place, true), { class: "link" });
  }

  async #search() {
    const request = ++this.#requests.search;
    const query = this.query.value;
    let hits = [];
    let nothing = query ? "Nothing is called that." : "";
    try {
      hits = await this.#source.search(query);
    } catch (error) {
      nothing = error.message;
    }
    if (request !== this.#requests.search) return;
    const rows = hits.map(([label, detail, focus]) =>
      button([label, element("small", {}, detail)], () => {
        this.canvas.focus();
        this.open(focus);
      }),
    );
    this.hits.replaceChildren(...(rows.length ? rows : [element("p", {}, nothing)]));
    this.hits.hidden = document.activeElement !== this.query || !(rows.length || nothing);
  }

  async #keyInSearch(event) {
    const isInField = event.target === this.query;
    if (!["Enter", "ArrowDown", "ArrowUp", "Escape"].includes(event.key)) return;
    if (event.key === "Enter" && !isInField) return;
    event.preventDefault();
    if (event.key === "Escape") {
      this.query.focus();
      this.hits.hidden = true;
    } else if (isInField) {
      await this.#search();
      const first = this.hits.querySelector("button");
      if (event.key === "Enter") first?.click();
      else first?.focus();
    } else if (event.key === "ArrowDown") event.target.nextElementSibling?.focus();
    else (event.target.previousElementSibling ?? this.query).focus();
  }
}
