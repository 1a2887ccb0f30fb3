import pytest

from card_tracker import InputError, Settings, load_targets
from card_tracker.graph import names
from card_tracker.targets.library import track_name


def load(tmp_path, text):
    (tmp_path / "targets.yaml").write_text(text)
    return load_targets(tmp_path / "targets.yaml")


def test_what_is_left_out_is_a_bank_cards(tmp_path):
    poker, bank = load(
        tmp_path,
        "targets:\n- {name: poker, type: card, size: [0.0889, 0.0635], corner_radius: 3e-3, stripe: false, count: 1}\n"
        "- {Name: bank}",
    )
    assert (poker.size, poker.corner_radius, poker.stripe, poker.thickness) == ((0.0889, 0.0635), 0.003, False, 0.00076)
    assert bank.size == (0.0856, 0.05398)
    assert (track_name(poker, 0), track_name(bank, 2)) == ("poker", "bank_2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("targets: [{size: [85.6, 53.98]}]", "target 1: size .* in metres"),
        ("targets: [{size: [0.1, .nan]}]", "size"),
        ("targets: [{size: [.nan, 0.1]}]", "size"),
        ("targets: [{size: 0.08}]", "Give 2 numbers"),
        ("targets: [{corner_radius: 3}]", "corner_radius is 3"),
        ("targets: [{thicknes: 0.001}]", "Did you mean 'thickness'"),
        ("targets: [{type: cards}]", "Did you mean 'card'"),
        ("targets: [{name: my card}]", "cannot be a ROS topic"),
        ("targets: [{name: ../up}]", "cannot be a ROS topic"),
        ("targets: [{name: a}, {name: a_0, count: 1}]", "share a TF frame"),
        ("targets: [{name: a}, {name: a}]", "share a TF frame"),
        ("targets: [{count: many}]", "count is 'many'"),
        ("targets: [{family: 36h11, size: 0.05}]", "card has no key 'family'.* type: fiducial"),
        ("targets: [{type: mesh, points: []}]", "type: leds or beacons"),
        ("targets: [{type: AprilTag}]", "Give type: fiducial"),
        ("targets: [{type: }]", "Unknown target type ''"),
        ("targets: [{type: fiducial, size: 50mm}]", "bare number: lengths are in metres"),
        ("targets: [{type: fiducial, id: [0, 1]}]", "one whole number"),
        ("targets: [{name: no}]", "in quotes"),
        ("targets: [{name: }]", "name is empty"),
        ("targets: [{name:ace}]", "space after the colon"),
        ("targets: [{model_pose: [0, 0, 0.1]}]", "7 numbers.* quaternion"),
        ("targets: []", "Expected a list"),
        ("version: 2\ntargets: [{}]", "Upgrade"),
        ("targets: [{name: a", "not valid YAML"),
        ("targets: !!python/object/apply:os.getcwd []", "YAML"),
    ],
)
def test_a_bad_library_is_refused_with_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as error:
        load(tmp_path, text)
    assert "targets.yaml" in str(error.value)


@pytest.mark.parametrize("values", [{"coast_time": -1}, {"max_tracks": 1.5}, {"gamma": "2"}, {"gamma": float("nan")}])
def test_a_setting_out_of_range_is_refused(values):
    with pytest.raises(InputError, match=f"Setting {next(iter(values))} .* from"):
        Settings(**values)


@pytest.mark.parametrize("frame", [value for key, value in vars(names).items() if key.endswith(("_FRAME", "_BODY"))])
def test_no_target_may_take_a_frame_of_the_graph(tmp_path, frame):
    with pytest.raises(InputError, match="is taken"):
        load(tmp_path, f"targets: [{{name: {frame}, count: 1}}]")
