"""Options files mean what they mean to PETSc."""

import pytest
from petsc4py import PETSc

import stvf_petsc as stvf
from stvf_petsc.core.options import command_line

INNER = {"inner": "-z 1\nalias -q -zz_q\n", "inner.yml": "z: 2\n"}
FILES = {
    "alias": "-e 0.1\nALIAS -e -zz_eps  # holds above too\nalias -e -zz_other\n-zz_low -inf\n",
    "nested": "-prefix_push zz_\n-options_file inner\n-prefix_pop\n-q 3\n",
    "named:yaml": "zz:\n  a: 1\nzz:\n  b: [1, 2]\n---\nzz_c: x\n",
    "tabs.json": '{\n\t"zz": {"a": 1e-3, "b": ["u", "v"], "c": true}\n}',
    "include.yaml": "$$a: &a {m: 1}\nzz:\n  $$: !include inner.yml\n  <<: [*a, {n: 2}]\n",
    "list.yaml": "zz:\n  - one: {a: 1}\n  - two\n  - three: 3\n",
    "${ZZ_NAME}": "# caf\xe9\n-zz_a 1\n",
}


def read_by_petsc(name):
    """PETSc keeps aliases for ever, so it gets a database of its own."""
    database = PETSc.Options().create()
    database.insertString(f"-options_file {name}")
    found = database.getAll()
    database.destroy()
    return found


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_as_by_petsc(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ZZ_NAME", "plain")
    stored_as = name.removesuffix(":yaml").replace("${ZZ_NAME}", "plain")
    for path, text in (INNER | {stored_as: FILES[name]}).items():
        (tmp_path / path).write_text(text, "latin-1")
    assert command_line.parse(["-options_file", name]) == read_by_petsc(name)


def test_an_alias_holds_for_later_options(tmp_path):
    (path := tmp_path / "opts").write_text("alias -eps -stvf_eps\nalias -g -stvf_g\n")
    words = ["-options_file", str(path), "-g", "-x", "-options_string_yaml", "eps: 0.5"]
    assert command_line.parse(words) == {"stvf_g": "-x", "stvf_eps": "0.5"}
    assert stvf.problem_from_options({"options_file": path, "eps": 0.25}).eps == 0.25


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
def test_wide_encodings(tmp_path, encoding):
    (path := tmp_path / "opts").write_bytes("-stvf_output é\r\n".encode(encoding))
    assert command_line.read_file(str(path)) == {"stvf_output": "é"}


@pytest.mark.parametrize("content", [b"", b"\xef\xbb\xbf\r\n", b"# -stvf_eps 1\n", b"---\n"])
def test_an_empty_file_gets_a_warning(tmp_path, content):
    (path := tmp_path / "opts").write_bytes(content)
    with pytest.warns(stvf.StvfWarning, match="is empty"):
        assert command_line.read_file(str(path)) == {}


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\nalias -e\n", "line 2 .* two options"), (b"-stvf_output caf\xe9", "not in UTF-8")],
)
def test_bad_files(tmp_path, content, message):
    (path := tmp_path / "opts").write_bytes(content)
    with pytest.raises(stvf.InputError, match=message):
        command_line.read_file(str(path))
