# Two learned cards, and any other bank card. The pictures are of made-up cards, from card_tracker/simulation/named.py.
version: 1
targets:
  - {name: card, type: card}
  - {name: alice, type: card, count: 1, faces: [alice_front.jpg, alice_back.jpg]}
  - {name: bob, type: card, count: 1, faces: [bob_front.jpg, bob_back.jpg]}
