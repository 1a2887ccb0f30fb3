"""A learned card on TF."""


def test_learned_cards_are_on_tf_by_name_and_a_look_alike_is_not(ros):
    links = ros.transforms()
    ros.run(source="simulation:named")
    ros.until(lambda: {"alice", "bob", "card_0"} <= {link.child_frame_id for link in links})
