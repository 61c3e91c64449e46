import runpy
from pathlib import Path


def test_the_quickstart_prints_the_published_figures(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "quickstart.py"))
    printed = capsys.readouterr().out
    # Efron and Gong's correlation, and R survey's share, its SE, and the gap's SE.
    for figure in "0.776", "0.11214", "0.00545", "0.00748":
        assert figure in printed
