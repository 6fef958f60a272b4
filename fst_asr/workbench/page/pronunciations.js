// The pronunciations of the words that were heard, said or looked up, each of which can be corrected.

import { button, element } from "./explorer.js";
import { problem } from "./meaning.js";
import { asking, byId, call, state, update, watch } from "./state.js";

function row({ word, ways, origin, is_used: isUsed }) {
  const field = element("input", { "aria-label": `Pronunciation of ${word}`, spellcheck: "false" });
  field.defaultValue = ways.join(", ");
  const failure = problem("");
  const correct = async (phones) => {
    try {
      await call("pronounce", { word, ways: phones, model: state.model });
      field.defaultValue = field.value;
      failure.textContent = "";
    } catch (error) {
      failure.textContent = error.message;
    }
  };
  const submit = (event) => {
    event.preventDefault();
    correct(field.value);
  };
  const notes = [origin, !isUsed && "not in the grammar"].filter(Boolean).join(", ");
  return element(
    "form",
    { class: "pronunciation", submit },
    element("span", {}, element("b", {}, word), " ", element("small", { class: origin }, notes)),
    field,
    element(
      "span",
      {},
      element("button", { "aria-label": `Correct ${word}` }, "Correct"),
      origin === "corrected" &&
        button("Undo", () => correct(""), { class: "link", "aria-label": `Undo ${word}` }),
    ),
    failure,
  );
}

export function startPronunciations(project) {
  const [area, lookup] = [byId("pronunciations"), byId("lookup")];
  const text = () => [lookup.value, state.said, state.heard].join(" ").trim();

  /** Show the rows anew, with what is being typed in them and the keyboard's place. */
  function show({ words, phones }) {
    const labelled = (label) =>
      [...area.querySelectorAll("[aria-label]")].find((own) => own.ariaLabel === label);
    const typed = [...area.querySelectorAll("input")].filter(
      (own) => own.value !== own.defaultValue,
    );
    const focused = area.contains(document.activeElement) && document.activeElement.ariaLabel;
    const help = [
      "Write phones, or “= ” and a spelling that sounds right, with commas between variants. ",
      `Corrections go to ${project.corrections}; give that to other commands with --lexicon. `,
      `The phones: ${phones.join(" ")}.`,
    ];
    area.replaceChildren(...words.map(row));
    if (words.length) area.append(element("p", { class: "notes" }, help));
    for (const old of typed) Object.assign(labelled(old.ariaLabel) ?? {}, { value: old.value });
    labelled(focused)?.focus();
  }

  const refresh = asking(
    area,
    () => call("pronunciations", { text: text(), model: state.model }),
    show,
    (message) => area.replaceChildren(problem(text() && message)),
  );
  lookup.addEventListener("input", () => update({}));
  watch(() => state.tab === "speech" && [text(), state.model, state.status?.compiled], refresh);
}
