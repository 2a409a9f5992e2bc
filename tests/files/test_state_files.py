import pytest

import opdyn
from opdyn._files.states import StateFile, write_state

EXPECTED = opdyn.State([0, 12], [3, 4], [0.25, 0.5])


@pytest.fixture
def read(tmp_path):
    def read(content, **parameters):
        path = tmp_path / "state.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        file = StateFile(path)
        file.check_fits(opdyn.Model(**parameters))
        return file.state

    return read


@pytest.mark.parametrize(
    "content",
    [
        "x,y,opinion\n0,3,0.25\n12,4,0.5",
        "x;y;opinion\n0;3;0,25\n12;4;0,5\n",
        'x,y,opinion\n0,3,"0,25"\n12,4,"0,5"\n',
        "x\ty\topinion\r\n0\t3\t.25\r\n12\t4\t5e-1\r\n",
        "\ufeffx, y, opinion\n\n0, 3, 0.25\n,,\n12, 4, 0.5\n\n",
        "x\ty\topinion\n0\t3\t0.25\n12\t4\t0.5\n".encode("utf-16"),
        "R\xe9sultats\nsep=;\n\nPHI;Y;X\n0,25;3;0\n0,5;4;12\n".encode("cp1252"),
        "Each agent's x and opinion at the end\nx,y,opinion\n0,3,0.25\n12,4,0.5\n",
        ",X,Y,x,y,Opinion,note\n0,100,10,0,3,0.25,a\n1,100,10,12,4,0.5,\n",
        "```csv\nx,y,opinion\n# a comment\n0,3,\uff10\uff0e25\n12,4,0.5\n```\n",
        "# x y opinion\n0.000e+00 3.0 0.25\n1.200e+01   4.0 0.5\n",
        "x,y,opinion\n0.000,3.000,0.250\n12.000,4.000,0.500\n",
    ],
)
def test_files_as_people_save_them_read_like_a_clean_one(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,opinion\n0,3,0.2\n\n100,3,0.2\n", r"x is 100.*width.*line 4"),
        ("title\nx,y,opinion\n0,-1,0.2\n", r"y is -1.*line 3"),
        ("x,y,opinion\n0.5,3,0.2\n", r"x is 0.5.*whole number.*line 2"),
        ("x,y,opinion\n0,3,NaN\n", r"opinion is 'NaN'.*line 2"),
        ("x,y,opinion\n0,3,0.2\n#N/A,3,0.2\n", r"x is '#N/A'.*line 3"),
        ("x,y,opinion\n0,3\n", r"opinion is ''.*line 2"),
        ("x,y,opinion\n0,3,1.5\n", r"opinion is 1.5.*line 2"),
        ("x,y,opinion\n0,3,0,25\n", r"semicolons.*line 2"),
        ("x,y,opinion,note\n0,3,0,25,\n", r"semicolons.*line 2"),
        ("x;y;opinion\n5;3;0,2\n1.000;3;0,2\n", r"two ways.*line 3"),
        ("x,y,phi,opinion\n0,3,0.1,0.2\n", r"phi and opinion"),
        ("x,opinion\n0,0.2\n", r"no column y"),
        ("0,3,0.25\n", r"no header"),
        ("x,y,opinion\n", r"no agents"),
        (b"PK\x03\x04\0\0", r"not a text file"),
    ],
)
def test_a_bad_file_is_named_with_its_line_and_cause(read, content, message):
    with pytest.raises(opdyn.InputError, match=rf"state\.csv: .*{message}"):
        read(content)


def test_one_dimension_needs_no_y(read):
    assert read("x,phi\n7,0.5\n", height=1) == opdyn.State([7], [0], [0.5])


@pytest.mark.parametrize(
    "parameters",
    [{"opinions": "line"}, {"threshold": {"uniform": [0.1, 0.4]}, "acquaintances": {"degree": 1}}],
)
def test_saving_and_loading_loses_nothing(tmp_path, parameters):
    state = opdyn.run(opdyn.Model(**parameters), steps=3).state
    write_state(state, tmp_path / "state.csv")
    assert StateFile(tmp_path / "state.csv").state == state


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 << 30)
    with pytest.raises(opdyn.InputError, match="over the limit"):
        StateFile(tmp_path / "huge.csv")
