from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fields import CLEAN, GAPPY, GRAPH, NETWORK, NOISE_STD, N
from matplotlib.image import imread
from tables import EDGES, READINGS, STATIONS, save

from pyg_glct.lightning import fit_denoiser

NAMES = [f"{i:03}" for i in range(N)]
TABLE = pd.DataFrame(GAPPY.numpy(), pd.date_range("2024", periods=365, name="day"), NAMES)


@pytest.fixture(autouse=True)
def files():
    TABLE.to_csv("in.csv")
    pd.DataFrame(NETWORK.pos.numpy(), NAMES, ["x", "y"]).to_csv("nodes.csv", index_label="name")
    source, target = np.array(NAMES)[GRAPH[0]]
    pd.DataFrame({"source": source, "target": target, "weight": GRAPH[1]}).to_csv("edges.csv")


def load(name):
    return pd.read_csv(name, index_col=0, parse_dates=True)


@pytest.mark.parametrize("graph", ["--nodes nodes.csv", "--edges edges.csv"])
def test_it_restores_the_table_and_says_what_it_did(run, graph):
    printed = run(f"denoise in.csv {graph} -o out.csv --figure out.png")
    out = load("out.csv")
    assert (out.index.name, list(out.index), list(out)) == ("day", list(TABLE.index), NAMES)
    assert np.square(out.to_numpy() - CLEAN.numpy()).mean() < 0.5 * NOISE_STD**2
    for said in (
        "nodes.csv: names in 'name'" if "nodes" in graph else "weights in 'weight'",
        "(estimated)",
        f"Gaps filled: {GAPPY.isnan().sum():,}",
        "Expected gain",
    ):
        assert said in printed
    assert imread("out.png").std() > 0


def test_stations_are_matched_by_name_and_a_code_marks_gaps(run):
    TABLE.iloc[:, ::-1].fillna(-999).to_csv("other.csv")
    run("denoise in.csv --nodes nodes.csv -o first.csv")
    run("denoise other.csv --nodes nodes.csv -o second.csv --missing -999")
    pd.testing.assert_frame_equal(load("second.csv"), load("first.csv").iloc[:, ::-1])


def test_a_likely_gap_code_is_pointed_out_once(run):
    (500 + 5 * TABLE).round().fillna(-1).to_csv("in.csv")
    for source in ("--nodes nodes.csv --save-model model.ckpt", "--model model.ckpt"):
        printed = run(f"denoise in.csv {source} -o out.csv")
        [warning] = [line for line in printed.splitlines() if "warning" in line]
        assert "pass --missing -1." in warning


def test_a_saved_model_applies_to_new_readings(run):
    run("denoise in.csv --nodes nodes.csv -o all.csv --noise-std 3 --save-model model.ckpt")
    TABLE.iloc[-3:, ::-1].to_csv("new.csv")
    assert "3 (given)" in run("denoise new.csv --model model.ckpt -o out.csv")
    np.testing.assert_allclose(load("out.csv")[NAMES], load("all.csv")[-3:], atol=1e-3)

    TABLE.iloc[-3:, 1:].to_csv("new.csv")
    assert "count as gaps: '000'" in run("denoise new.csv --model model.ckpt -o out.csv")
    assert list(load("out.csv")) == NAMES[1:]


@pytest.mark.parametrize(
    "graph", ["--nodes stations.csv", "--nodes stations.csv --edges links.csv"]
)
def test_a_tiny_table_keeps_its_names_as_text(run, graph):
    for name, text in [("in.csv", READINGS), ("stations.csv", STATIONS), ("links.csv", EDGES)]:
        save(name, text)
    assert "Used the plain graph filter" in run(f"denoise in.csv {graph} -o out.csv")
    assert Path("out.csv").read_text("utf-8").startswith("date,007,Zürich,'=A1,North\n2024-01-01,")
    assert load("out.csv").notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--nodes nodes.csv -o in.csv", "would overwrite in.csv"),
        ("--nodes nodes.csv -o link.csv", "would overwrite in.csv"),
        ("--nodes nodes.csv -o new/../in.csv", "would overwrite in.csv"),
        ("--nodes nodes.csv --output=~/in.csv", "would overwrite in.csv"),
        ("--nodes nodes.csv -o out.csv --save-model=~/in.csv", "would overwrite in.csv"),
        ("--nodes nodes.csv -o out.csv --save-model file://~/in.csv", "would overwrite in.csv"),
        ("--nodes nodes.csv -o ./nodes.csv", "would overwrite nodes.csv"),
        ("--nodes nodes.csv -o out.csv --save-model out.csv", "would overwrite out.csv"),
        ("--nodes nodes.csv -o in.csv/out.csv", "Cannot write"),
        ("--nodes nodes.csv -o out.csv --figure out.doc", ".png, .svg or .pdf"),
        ("--nodes nodes.csv -o out.csv --noise-std 0", "above 0"),
        ("--nodes nodes.csv -o out.csv -k 0", "-k must be"),
        ("--nodes nodes.csv -o out.xlsx", "End its name in .csv"),
        ("--nodes nodes.csv -o out.csv --distance", "--distance is about --edges"),
        ("--nodes nodes.csv -o out.csv --header 999", "nothing on line 999"),
        ("--nodes nodes.csv -o out.csv --sheet Rain", "no Excel workbook"),
        ("--nodes absent.csv -o out.csv", "absent.csv: No such file"),
        ("--nodes edges.csv -o out.csv", "edges.csv, line 1, column 1"),
        ("--model nodes.csv -o out.csv", "not a checkpoint"),
        ("--edges edges.csv -k 3 -o out.csv", "Drop -k"),
    ],
)
def test_an_error_is_one_line_and_changes_no_file(run, monkeypatch, options, message):
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(Path.cwd()))
    Path("link.csv").hardlink_to("in.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    [line] = run(f"denoise in.csv {options}", status=1).splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_limit_on_stations(run, monkeypatch):
    monkeypatch.setattr("pyg_glct.cli.denoise.MAX_STATIONS", N - 1)
    assert "over this command's limit" in run("denoise in.csv --nodes nodes.csv -o out.csv", 1)


def test_rain_stays_above_zero_and_a_dry_day_dry(run):
    rain = (TABLE - TABLE.stack().median()).clip(lower=0)[:60]
    rain.iloc[::3] *= 0
    rain.to_csv("in.csv")
    run("denoise in.csv --nodes nodes.csv -o out.csv --noise-std 3")
    out = load("out.csv")
    assert (out.min(axis=None), out.iloc[::3].max(axis=None)) == (0, 0)
    assert out.mean(axis=None) == pytest.approx(rain.mean(axis=None), rel=0.2)


@pytest.mark.parametrize(
    ("is_shuffled", "has_dates"), [(False, False), (True, True), (True, False)]
)
def test_it_points_to_restore_for_a_time_series(run, is_shuffled, has_dates):
    table = TABLE[:100].rolling(20, min_periods=1).mean()
    table = table.sample(frac=1, random_state=0) if is_shuffled else table
    table.to_csv("in.csv", index=has_dates)
    printed = run("denoise in.csv --nodes nodes.csv -o out.csv")
    assert ("pyg-glct restore" in printed) == (has_dates or not is_shuffled)


@pytest.mark.slow
def test_depth_tries_a_network(run, monkeypatch):
    monkeypatch.setattr(
        "pyg_glct.cli.denoise.fit_denoiser", partial(fit_denoiser, steps=5, heads=2)
    )
    monkeypatch.setattr("pyg_glct.cli.denoise.MAX_STATIONS", 3)
    line = "denoise in.csv --nodes nodes.csv -o out.csv"
    assert "pass --depth" in run(line, status=1)
    assert "of the filter's error on held-out rows" in run(f"{line} --depth 1 --save-model m.ckpt")
    assert "Drop --depth" in run(f"{line} --depth 1 --model m.ckpt", status=1)
