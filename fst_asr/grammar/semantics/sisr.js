// Runs the tags of one sentence as W3C SISR 1.0 describes, with Microsoft's and Nuance's dialects.
// It is given steps: ["header", code], ["call", [names], [callees], header, isNuance],
// ["tag", code, text] and ["return", text, isWanted]. It gives the wanted rules' values as JSON,
// each in a list that is empty if the value is undefined; or null if SWI_disallow rules the sentence out.
(steps) => {
  const untouched = new WeakSet(); // the empty objects that rules begin with
  const isObject = (x) => typeof x === "object" && x !== null;
  const isNothing = (x) => x == null || (untouched.has(x) && !Object.keys(x).length);
  const hide = (x, key, value) =>
    Object.defineProperty(x, key, { value, writable: true, configurable: true });

  // In the dialects every value is an object, with its plain value or its words as a property.
  for (const key of ["_value", "SWI_literal", "SWI_spoken"]) {
    Object.defineProperty(Object.prototype, key, {
      get() {
        return this.valueOf() === this ? undefined : this.valueOf();
      },
      set(value) {
        Object.defineProperty(this, key, { value, writable: true, enumerable: true });
      },
    });
  }

  // A string, a number or a boolean cannot hold a property, so its rule keeps SWI_disallow for it.
  for (const kind of [String, Number, Boolean]) {
    Object.defineProperty(kind.prototype, "SWI_disallow", {
      set(value) {
        calls[calls.length - 1].isDisallowed = value;
      },
    });
  }

  // What assignments.py translates into: here a value that is missing counts as nothing.
  const tidy = (x) => (typeof x === "number" && !Number.isFinite(x) ? undefined : x);
  const text = (x) => (isNothing(x) ? "" : isObject(x) ? JSON.stringify(x) : String(x));
  const number = (x) => (isNothing(x) || x === "" ? NaN : Number(x));
  globalThis.__plain = {
    tidy,
    text,
    number,
    add(a, b) {
      if (isNothing(a) || isNothing(b)) return isNothing(a) ? b : a;
      return isObject(a) || isObject(b) ? text(a) + text(b) : tidy(a + b);
    },
    get: (x, keys) => keys.reduce((own, key) => own?.[key], x),
    put(holder, [key, ...keys], value) {
      if (key === undefined) return value;
      const canHold = isObject(holder) || (key === "SWI_disallow" && holder != null);
      const own = canHold ? holder : {};
      const inner = this.put(own[key], keys, value);
      if (inner !== null && isNothing(inner)) delete own[key];
      else own[key] = inner;
      return own;
    },
  };

  // Each header has its own variables. A rule's tags share theirs, which a paused generator keeps.
  const opened = new Function(`eval(arguments[0]); return {
    has: function () { return eval("typeof " + arguments[0]) !== "undefined"; },
    start: function* () { with (arguments[0]) for (;;) eval(yield); } };`);
  const headers = [opened("")];

  function begin(names, callees, header, isNuance) {
    const call = { names, out: {}, text: "", latest: undefined, tags: undefined };
    untouched.add(call.out);
    const rules = hide({}, "latest", () => call.latest?.value);
    const meta = hide({}, "latest", () => call.latest?.meta);
    hide(meta, "current", () => ({ text: call.text, score: 1 }));
    const scope = Object.assign(Object.create(null), { rules, meta, $$: undefined });
    for (const name of callees) scope[`$${name}`] = undefined;
    for (const name of ["out", "$"]) {
      Object.defineProperty(scope, name, {
        get: () => call.out,
        set: (x) => {
          call.out = x;
        },
      });
    }
    scope.__rule = (name) => (callees.includes(name) ? rules[name] : rules[name].valueOf());
    // For Nuance a bare name is a rule that was called, or else a key of this rule's value.
    const bare = {
      has: (_, key) =>
        key in scope || !(key === "arguments" || key in globalThis || headers[header].has(key)),
      get: (_, key) =>
        key in scope
          ? scope[key]
          : Object.hasOwn(call.out, key)
            ? call.out[key]
            : callees.includes(key)
              ? rules[key]
              : /^SWI_(literal|spoken)$/.test(String(key))
                ? call.text
                : undefined,
      set: (_, key, x) => Reflect.set(key in scope ? scope : call.out, key, x),
    };
    call.run = (code) => {
      if (!call.tags) {
        call.tags = headers[header].start(isNuance ? new Proxy({}, bare) : scope);
        call.tags.next();
      }
      call.tags.next(code);
    };
    call.take = (callee) => {
      call.latest = callee;
      scope.$$ = callee.value;
      for (const name of callee.names) {
        rules[name] = scope[`$${name}`] = callee.value;
        meta[name] = callee.meta;
      }
    };
    return call;
  }

  function finalValue(call, words) {
    let value = call.tags ? call.out : call.latest?.value;
    if (isObject(value) && call.tags) {
      call.isDisallowed = value.SWI_disallow;
      delete value.SWI_disallow;
      if (Object.keys(value).join() === "_value") value = value._value;
      else if (!Object.hasOwn(value, "SWI_literal") && Object.isExtensible(value)) {
        hide(hide(value, "SWI_literal", words), "SWI_spoken", words);
      }
    }
    return value;
  }

  const checked = (key, x) => {
    if (typeof x === "number" && !Number.isFinite(x))
      throw new Error(`${key || "its value"} is ${x}`);
    return key === "SWI_disallow" ? undefined : x;
  };
  const calls = [begin([], [], 0, false)];
  const values = [];
  for (const [number, [kind, ...given]] of steps.entries()) {
    const call = calls[calls.length - 1];
    globalThis.__step = number;
    if (kind === "header") headers.push(opened(given[0]));
    else if (kind === "call") calls.push(begin(...given));
    else if (kind === "tag") {
      call.text = given[1];
      call.run(given[0]);
    } else {
      const value = finalValue(calls.pop(), given[0]);
      if (call.isDisallowed) return "null";
      if (given[1]) values.push(`[${JSON.stringify(value, checked) ?? ""}]`);
      const meta = { text: given[0], score: 1 };
      const passed = value === undefined ? given[0] : value;
      calls[calls.length - 1].take({ names: call.names, value: passed, meta });
    }
  }
  return ["[", values.join(), "]"].join(""); // one flat string, which the binding needs
};
