import pytest

from card_tracker import InputError, load_targets
from card_tracker.formats.text import read_text, read_yaml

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
    "document marks": f"---\n{TEXT}---\n".encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, how):
    (tmp_path / "targets.yaml").write_bytes(SAVED[how])
    (target,) = load_targets(tmp_path / "targets.yaml")
    assert (target.name, target.size) == ("poker", (0.0889, 0.0635))


def test_a_code_page_is_not_guessed(tmp_path, caplog):
    (tmp_path / "file").write_bytes("one\nwürfel\n".encode("cp1252"))
    assert read_text(tmp_path / "file") == "one\nw\\xfcrfel\n"
    assert "line 2: not UTF-8" in caplog.text


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 99)}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3.*'a' is given twice"),
        ("a:\n  b: 1\n\tc: 2\n", "line 3.*spaces, not tabs"),
        ("a: !!python/object/apply:os.getcwd []\n", "line 1.*python/object"),
        ("a: 1\n---\nb: 2\n", "2 YAML documents"),
        ("a: 2026-13-45\n", "not valid YAML"),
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
