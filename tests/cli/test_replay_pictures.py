from PIL import Image


def test_a_run_on_a_network_is_plotted_and_filmed(cli, sweep, store, tmp_path):
    sweep({"runs": 1, "steps": 2, "model": {"network": "random", "n_agents": 20}})
    assert cli("replay", store, "--run", 0, "--plot", "a.png", "--animate", "a.gif")[0] == 0
    with Image.open(tmp_path / "a.gif") as film, Image.open(tmp_path / "a.png") as picture:
        assert (film.n_frames, picture.width) == (3, 1750)
