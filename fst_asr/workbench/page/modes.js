// Highlighting. Ace has XML and YAML; the formats of rules share one mode of ours.

const RULES = {
  start: [
    { token: "keyword", regex: /^\s*#(?:JSGF|ABNF).*/ },
    { token: "comment", regex: /^\s*[#;].*|(?:^|\s)\/\/.*/ },
    { token: "comment", regex: /\/\*/, next: "comment" },
    { token: "variable", regex: /\$?<[^<>\s]+>|\$[\w.:-]+/ },
    { token: "string", regex: /\{!\{/, next: "script" },
    { token: "string", regex: /\{/, next: "tag" },
    { token: "text", regex: /"(?:[^"\\]|\\.)*"/ },
    { token: "constant.numeric", regex: /\/[\d.eE+-]+f?\// },
    { token: "keyword", regex: /^\s*(?:public|private)(?=\s+[<$])/ },
    { token: "keyword", regex: /^\s*(?:grammar|import|root|language|mode|tag-format)(?=\s.*;)/ },
    { token: "keyword", regex: /^(?:network|start|final)(?=\s+\S+\s*$)/ },
    { token: "keyword.operator", regex: /[=|;*+()[\]]/ },
  ],
  comment: [{ token: "comment", regex: /\*\//, next: "start" }, { defaultToken: "comment" }],
  script: [{ token: "string", regex: /\}!\}/, next: "start" }, { defaultToken: "string" }],
  tag: [
    { token: "string", regex: /\\./ },
    { token: "string", regex: /\}/, next: "start" },
    { defaultToken: "string" },
  ],
};

function modeOfRules() {
  const mode = new (ace.require("ace/mode/text").Mode)();
  const { TextHighlightRules } = ace.require("ace/mode/text_highlight_rules");
  mode.HighlightRules = class extends TextHighlightRules {
    $rules = structuredClone(RULES);
  };
  mode.lineCommentStart = "//";
  return mode;
}

const OF_RULES = modeOfRules();

/** Return the mode for a text. As in the readers, the content tells, and not the file's name. */
export function modeOf(text) {
  const head = text.slice(0, 2000);
  if (/^\s*<(\?xml|!--|(grammar|vxml)\s)/.test(head)) return "ace/mode/xml";
  if (/^\s*#(JSGF|ABNF)/i.test(head)) return OF_RULES;
  const isStructured = /^\s*[[{]\s*["{]|^(language|intents|entities|areas|context|lists):/m;
  return isStructured.test(head) ? "ace/mode/yaml" : OF_RULES;
}
