import pytest

from card_tracker import InputError, load_targets
from card_tracker.files.text import read_text, read_yaml

TEXT = "# carte à jouer\ntargets:\n  - name: poker\n    size: [0.0889, 6.35e-2]\n"
SAVED = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf16": TEXT.encode("utf-16"),
    "utf16 without a mark": TEXT.encode("utf-16-be"),
    "utf32": TEXT.encode("utf-32"),
    "code page": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "from a web page": f"```yaml\n{TEXT}```\n".replace(": ", ":\u00a0").encode(),
    "tab after a key": TEXT.replace(": ", ":\t").encode(),
    "indented with tabs": TEXT.replace("  ", "\t").encode(),
    "full width": TEXT.replace("0.0889", "\uff10.\uff10889").encode(),
    "exponent without a point": TEXT.replace("6.35e-2", "635e-4").encode(),
    "a quoted version": f'version: "1"\n{TEXT}'.encode(),
    "tabs among spaces": TEXT.replace("    size", "\tsize").encode(),
    "utf32, high byte first": ("\ufeff" + TEXT).encode("utf-32-be"),
    "decimal commas": TEXT.replace(".", ",").encode(),
    "semicolons": TEXT.replace(",", ";").encode(),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "capitals": TEXT.replace("targets", "Targets").replace("size", "SIZE").encode(),
    "document marks": f"---\n{TEXT}---\n".encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, how):
    (tmp_path / "targets.yaml").write_bytes(SAVED[how])
    (target,) = load_targets(tmp_path / "targets.yaml")
    assert (target.name, target.size) == ("poker", (0.0889, 0.0635))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a: 0,5  # half", {"a": 0.5}),
        ("{a: -1,25, b: 3}", {"a": -1.25, "b": 3}),
        ("- 2,5\n- [1,5, 2]\n- 1,234", [2.5, [1.5, 2], 1.234]),
        ("[[0,1; 0]; [1; -2,5]]", [[0.1, 0], [1, -2.5]]),
        ("- 2.5\n- 0,5\n- [1,5, 2]\n- 1,234", [2.5, 0.5, [1, 5, 2], "1,234"]),
        ("[[640,480], [0,0, 1], [0,0,0, 0,0,0,1]]", [[640, 480], [0, 0, 1], [0, 0, 0, 0, 0, 0, 1]]),
        ("- 0,5\n- [640,480]\n- '1,5'", [0.5, [640, 480], "1,5"]),
        ("[010, 0x10, 1:30, 2026-13-45, 1e3, -.5, 5.]", ["010", 16, "1:30", "2026-13-45", 1000.0, -0.5, 5.0]),
    ],
)
def test_a_comma_is_decimal_only_where_it_can_be_nothing_else(tmp_path, text, value):
    (tmp_path / "file.yaml").write_text(text)
    assert read_yaml(tmp_path / "file.yaml") == value


@pytest.mark.parametrize("number", ["010", "'10'", "10.0"])
def test_a_whole_number_is_read_as_it_looks(tmp_path, number):
    (tmp_path / "targets.yaml").write_text(f"targets: [{{count: {number}, stripe: 'False'}}]")
    assert [(card.count, card.stripe) for card in load_targets(tmp_path / "targets.yaml")] == [(10, False)]


def test_a_code_page_is_not_guessed(tmp_path, caplog):
    (tmp_path / "file").write_bytes("one\nwürfel\n".encode("cp1252"))
    assert read_text(tmp_path / "file") == "one\nw\\xfcrfel\n"
    assert "line 2: not UTF-8" in caplog.text


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 99)}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3.*'a' is given twice"),
        ("a:\n  b:\n\tc: 2\n", "line 3.*tab's width.*spaces, not tabs"),
        ("a:\n   b: 1\n\tc: 2\n", "line 3.*spaces, not tabs"),
        ("a: !!python/object/apply:os.getcwd []\n", "line 1.*python/object"),
        ("a: 1\n---\nb: 2\n", "several YAML documents"),
        ("a: !!timestamp soon\n", "line 1.*not a valid timestamp"),
        ("a: !!bool perhaps\n", "line 1.*not a valid bool"),
        ("a: !!int ''\n", "line 1.*not a valid int"),
        ("a: &a [*a]\n", "aliases"),
        (f"a: &a {'x' * 50_000}\nb: [{'*a, ' * 50}]\n", "aliases"),
        ("a: !!opencv-matrix 3\n", "not valid YAML"),
        ("[" * 5000, "not valid YAML"),
        (BOMB, "aliases"),
        ("\x01\x02\x03\x00" * 50, "not a text file"),
    ],
    ids=lambda value: value[:24],
)
def test_what_cannot_be_read_names_its_cause(tmp_path, content, cause):
    (tmp_path / "file.yaml").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_yaml(tmp_path / "file.yaml")
