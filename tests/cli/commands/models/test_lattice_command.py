import pandas as pd
import pytest
from PIL import Image

from bayesepi.cli.main import main
from bayesepi.readers.inputs.read import read_data


@pytest.mark.slow
def test_it_writes_counts_curves_and_an_animation(tmp_path, capsys):
    options = ["--size", "12", "--steps", "20", "--runs", "3", "--set", "edge=periodic", "ill=3"]
    assert main(["lattice", *options, "--out", str(tmp_path)]) == 0
    assert "Simulated 72 people" in capsys.readouterr().out

    states = pd.read_csv(tmp_path / "states.csv")
    assert len(states) == 3 * 21
    assert (states[list("SEIWRD")].sum(axis=1) == 72).all()
    data = read_data(cases=tmp_path / "counts.csv", population=tmp_path / "population.csv")
    assert data.main_stream.values.ravel().tolist() == states["new_infections"][1:21].tolist()
    assert data.population.tolist() == [[72]]
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 21
    assert (tmp_path / "curves.png").stat().st_size > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "infecton=0.2"], "Did you mean 'infection'"),
        (["--set", "infection"], "infection=NUMBER"),
        (["--size", "2"], "size is 2"),
        (["--runs", "0"], "at least one step and one run"),
    ],
)
def test_bad_options_write_nothing(options, message, tmp_path, capsys):
    assert main(["lattice", *options, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
