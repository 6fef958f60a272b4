# Wordings that Home Assistant's sentences lack, and that its agent understands all the same.
language: en
intents:
  HassLightSet:
    data:
      - sentences: ["(set|make|change|turn) [the] {area} light[s] [color] [to] {color}"]
        slots: {domain: light}
        response: color
      - sentences: ["(set|change|turn) [the] {area} light[s] [brightness] to {brightness}[%| percent]"]
        response: brightness
