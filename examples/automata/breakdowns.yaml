# A finite buffer whose server wears out by serving.
format: 1
name: breakdowns
parameters: {room: 4, wear: 0.1}

automata:
  buffer: {high: room}
  server: [up, down]

formulas:
  full: buffer = room

events:
  - {action: arrive, when: "!full", rate: 1, update: {buffer: buffer + 1}}
  - {action: repair, when: server = down, rate: 0.5, update: {server: up}}
  - action: serve
    parts:  # one rule from each part; their weights multiply
      - {when: buffer > 0, rate: 2, update: {buffer: buffer - 1}}
      - - {when: server = up, weight: 1 - wear}
        - {when: server = up, weight: wear, update: {server: down}}

measures:
  - {kind: probability, name: full, value: full}
  - {kind: cost, name: upkeep, value: server = down, flows: [{action: repair, reward: 20}]}
