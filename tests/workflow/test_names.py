import pytest

import opdyn
from opdyn._workflow.project import Project


@pytest.mark.parametrize(
    ("folder", "sweep", "start"),
    [
        ("study{a}", "own", "start"),
        ("study", "a<b>", "start"),
        ("study", "a\nb", "start"),
        ("study", "a{b", "start"),
        ("study", "own", "start{1}"),
    ],
)
def test_a_path_that_snakemake_would_misread_is_named(tmp_path, folder, sweep, start):
    (config := tmp_path / folder / "config").mkdir(parents=True)
    (config / f"{start}.csv").write_text("x,y,opinion\n0,0,0\n")
    (config / f"{sweep}.yaml").write_text(f"initial: '{start}.csv'")
    with pytest.raises(opdyn.InputError, match=r"study.*Snakemake cannot work with .* rename"):
        Project(tmp_path / folder, {})._check()


def test_init_refuses_such_a_folder(cli, tmp_path):
    assert cli("init", "study{a}")[0] == 2
    assert not list(tmp_path.iterdir())
