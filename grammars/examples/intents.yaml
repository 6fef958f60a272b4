# Home Assistant's sentence templates. Each intent is a rule, and each {list} fills a slot.
language: en
intents:
  Brew:
    data:
      - sentences:
          - "(make|brew) [me] a {size} {drink}"
  Cancel:
    data:
      - sentences:
          - "(cancel|forget) (it|that|my order)"
lists:
  size:
    values: [small, large]
  drink:
    values: [coffee, tea, hot chocolate]
