# ID-1 cards, followed by the particle filter. docs/estimators.md says when that is worth choosing.
targets:
  - {name: card, type: card, filter: particle}
