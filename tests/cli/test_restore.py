"""pyg-glct restore."""

import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from records import CLEAN, NAMES, NOISE_STD, NOISY, POSITIONS, case_table, rms
from short_fits import shorten_fits

from pyg_glct.cli.main import main
from pyg_glct.cli.peaks import warn_of_lowered_peaks
from pyg_glct.series import GLCTSmoother

DAYS = pd.date_range("2024-01-01", periods=100, name="day").astype(str)
RESTORE = "restore readings.csv --nodes stations.csv -o clean.csv"


def read(path):
    return pd.read_csv(path, index_col=0)


@pytest.fixture
def short_fits(monkeypatch):
    shorten_fits(monkeypatch)


@pytest.fixture
def readings():
    pd.DataFrame(POSITIONS, pd.Index(NAMES, name="name"), ["x", "y"]).to_csv("stations.csv")
    table = pd.DataFrame(NOISY[:100].round(2), DAYS, NAMES)
    table.iloc[20:40, 1], table.iloc[50, 2], table.iloc[60, 3] = np.nan, 70, -999
    table.iloc[70:90, 4], table.iloc[:, 5] = 21.5, np.nan
    table.to_csv("readings.csv")
    return table


def test_it_restores_and_says_what_it_found(run, readings):
    printed = run(f"{RESTORE} --lower low.csv --upper high.csv --flags flags.csv --figure a.png")
    for said in [
        "100 times at 12 stations, from 2024-01-01 to 2024-04-09, in steps of 1 day",
        "Gaps filled: 121",
        "1 of -999",
        "Spikes replaced: 1, at 'S02'",
        "stuck sensors replaced: 20, at 'S04'",
        "inferred from the others: 100, at 'S05'",
        "for linear interpolation",
    ]:
        assert said in printed
    clean, flags = read("clean.csv"), read("flags.csv")
    assert rms(clean.drop(columns="S05") - np.delete(CLEAN[:100], 5, axis=1)) < 0.8 * NOISE_STD
    assert ((read("low.csv") < clean) & (clean < read("high.csv"))).all(axis=None)
    counts = {"dead": 100, "gap": 20, "stuck": 20, "spike": 1, "gap_code": 1}
    assert pd.Series(flags.to_numpy().ravel()).value_counts().to_dict() == counts
    assert imread("a.png").std() > 0


@pytest.mark.usefixtures("short_fits")
def test_gap_codes_count_among_the_filled_gaps(run):
    case_table("gap-codes").to_csv("readings.csv")
    printed = run("restore readings.csv -o clean.csv")
    assert "Gaps filled: 70 (18.2%)\n  Among them, gap codes: 70 of -99\n" in printed
    assert (read("clean.csv") > 0).all(axis=None)


@pytest.mark.usefixtures("short_fits")
def test_lowered_peaks_get_a_warning_with_their_true_size(run):
    before = case_table("local-peaks")
    before.to_csv("readings.csv")
    printed = run("restore readings.csv -o clean.csv --save-model model.pt")
    said = r"warning: .* '(.*)' fell from (.*) to (.*), and (.*) readings above (.*) became (\d+)"
    name, *numbers = re.search(rf"{said}.*--fill-only", printed).groups()
    old, new, old_count, limit, new_count = map(float, numbers)
    after = read("clean.csv")
    assert (old, new) == pytest.approx((before[name].max(), after[name].max()), abs=0.01)
    assert [old_count, new_count] == [(x > limit).sum().sum() for x in (before, after)]
    assert "warning" not in run("restore readings.csv -o clean.csv --model model.pt --fill-only")


@pytest.mark.parametrize("zero", [0, 273.15, -40])
def test_peaks_that_barely_move_get_no_warning_in_any_unit(zero, recwarn):
    table, is_sound = pd.DataFrame(CLEAN + zero), np.ones(CLEAN.shape, dtype=bool)
    is_sound[:, 0] = False
    warn_of_lowered_peaks(table, CLEAN + zero - 0.001, is_sound)
    warn_of_lowered_peaks(table, np.where(is_sound, table, -1e3), is_sound)
    assert not recwarn
    with pytest.warns(UserWarning, match="became 0"):
        warn_of_lowered_peaks(table, table.clip(upper=table.median(axis=None)).to_numpy(), is_sound)


@pytest.mark.usefixtures("short_fits")
def test_filling_only_and_bounds(run, readings):
    assert "kept as they were" in run(f"{RESTORE} --fill-only --min 19 --max 23")
    clean = read("clean.csv")
    pd.testing.assert_frame_equal(clean.iloc[:, 6:], readings.iloc[:, 6:])
    assert (clean.S05.min(), clean.S05.max()) == (19, 23)


@pytest.mark.usefixtures("short_fits")
def test_newest_first_and_a_saved_model_give_the_same_values(run, readings):
    run(f"{RESTORE} --save-model model.pt")
    expected = read("clean.csv").iloc[::-1, ::-1]
    readings.iloc[::-1, ::-1].to_csv("readings.csv")
    assert "when the model was fitted" in run("restore readings.csv --model model.pt -o clean.csv")
    pd.testing.assert_frame_equal(read("clean.csv"), expected)


@pytest.mark.usefixtures("short_fits")
def test_skipped_times_are_reported(run, readings):
    assert "skipped times" not in run(f"{RESTORE} --save-model model.pt")
    readings.drop(DAYS[10]).to_csv("readings.csv")
    assert "1 day; skipped times" in run("restore readings.csv --model model.pt -o clean.csv")


@pytest.mark.usefixtures("short_fits")
def test_readings_can_be_trusted(run, readings):
    assert "Spikes" not in run(f"{RESTORE} --trust-readings --fill-only")
    assert read("clean.csv").iloc[50, 2] == 70


@pytest.mark.usefixtures("short_fits")
def test_the_advice_on_a_saved_model_works(run, readings):
    run(f"{RESTORE} --save-model model.pt")
    apply = "restore readings.csv --model model.pt -o clean.csv"
    assert "Drop --kind" in run(f"{apply} --kind level", status=1)
    readings.set_axis(pd.date_range("2024", periods=100, freq="12h")).to_csv("readings.csv")
    assert "step is 1 day" in (printed := run(apply, status=1))
    assert "with --step" in printed
    assert "in steps of 1 day" in run(f"{apply} --step 1d")


RISING = np.abs(NOISY[:40, :3]).cumsum(axis=0)
COMPASS = (10 * np.round(NOISY[:40, :3] + 34 - NOISY[:40, :3].max())).clip(min=0)


@pytest.mark.usefixtures("short_fits")
@pytest.mark.parametrize(
    ("values", "given", "says", "follow", "kind"),
    [
        (RISING, "--noise-std 1", "Drop noise_std (--noise-std)", "", "total"),
        (RISING, "--noise-std 1", 'pass kind="level"', "--noise-std 1 --kind level", "level"),
        (NOISY[:40, :3], "--kind total", "(--kind in the command)", "--kind level", "level"),
        (COMPASS, "", "(--kind angle)", "--kind angle", "angle"),
        (COMPASS, "", 'kind="amount" ends', "--kind amount", "amount"),
    ],
)
def test_the_advice_on_kinds_works(run, values, given, says, follow, kind):
    pd.DataFrame(values, DAYS[:40], NAMES[:3]).to_csv("readings.csv")
    assert says in run(f"restore readings.csv -o clean.csv {given}")
    printed = run(f"restore readings.csv -o clean.csv {follow}")
    assert (says in printed, f"Kind: {kind}" in printed) == (False, True)


def test_a_stray_date_is_named_and_nothing_is_written(run, readings):
    readings.rename({"2024-02-01": "2204-02-01"}).to_csv("readings.csv")
    assert "2204-02-01" in run(RESTORE, status=1)
    assert not Path("clean.csv").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--level 90", "between 0 and 1"),
        ("--min 3 --max 1", "below"),
        ("--flags clean.csv", "overwrite"),
    ],
)
def test_bad_options(run, readings, options, cause):
    assert cause in run(f"{RESTORE} {options}", status=1)


@pytest.mark.usefixtures("short_fits")
def test_every_path_is_read_in_one_way(run, readings, monkeypatch):
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(Path("home").absolute()))
    before = Path("readings.csv").read_bytes()
    run(f"{RESTORE} --output=~/out.csv --save-model readings.csv::v2.pt")
    run("restore readings.csv --model readings.csv::v2.pt -o again.csv")
    assert Path("home/out.csv").read_bytes() == Path("again.csv").read_bytes()
    assert (Path("readings.csv").read_bytes(), Path("~").exists()) == (before, False)


@pytest.mark.usefixtures("short_fits")
@pytest.mark.posix
def test_standard_output_gets_the_table_alone(readings, capfd):
    os.write(1, b"earlier\n")
    assert main([*RESTORE.split(), "-o", "/dev/stdout"]) == 0
    out, err = capfd.readouterr()
    assert out.startswith("earlier\nday,S00,")
    assert (len(out.splitlines()), "Gaps filled" in err) == (102, True)


@pytest.mark.usefixtures("short_fits")
def test_long_gaps_stay_empty_and_the_kind_is_passed_on(run, readings):
    run(f"{RESTORE} --max-gap 144h --kind amount --flags flags.csv --save-model m.pt")
    clean, flags = read("clean.csv"), read("flags.csv")
    assert (clean.S01.isna().sum(), (flags.S01 == "unfilled").sum()) == (20, 20)
    assert clean.S03.notna().all()
    assert GLCTSmoother.load("m.pt").report.kind == "amount"


def test_refining_is_passed_on(run, readings, monkeypatch):
    def stop(smoother, *_, **__):
        raise ValueError(f"refine={smoother.refine}")

    monkeypatch.setattr(GLCTSmoother, "fit", stop)
    assert "refine=True" in run(f"{RESTORE} --refine", status=1)
    assert "'max_gap' must be" in run(f"{RESTORE} --max-gap long", status=1)


@pytest.mark.usefixtures("short_fits")
def test_a_file_for_each_station_gives_the_same_values(run, readings):
    for name in NAMES:
        readings[name].to_csv(f"{name}.csv")
    files = " ".join(f"{name}.csv" for name in NAMES)
    run(f"{RESTORE} --save-model m.pt")
    run(f"restore {files} --model m.pt -o out --flags flags.zip")
    joined = pd.concat([read(f"out/{name}.csv") for name in NAMES], axis=1)
    pd.testing.assert_frame_equal(joined, read("clean.csv"))
    assert len(zipfile.ZipFile("flags.zip").namelist()) == len(NAMES)
    assert "would overwrite S00.csv" in run(f"restore {files} --model m.pt -o .", status=1)


def test_with_no_station_list_it_says_where_the_graph_came_from(run, readings):
    printed = run("restore readings.csv -o clean.csv --save-model m.pt")
    assert "the graph comes from the readings" in printed
    assert GLCTSmoother.load("m.pt").report.graph_from_readings
    assert rms(read("clean.csv").S01[20:40] - CLEAN[20:40, 1]) < 1


@pytest.mark.usefixtures("short_fits")
def test_one_station_is_restored_but_cannot_be_denoised_row_by_row(run, readings):
    readings.S01.to_csv("one.csv")
    assert "Use pyg-glct restore" in run("denoise one.csv -o clean.csv", status=1)
    assert "Gaps filled: 20" in run("restore one.csv -o clean.csv --figure a.png")
    assert read("clean.csv").S01.notna().all()


@pytest.mark.usefixtures("short_fits")
def test_the_summary_says_how_to_keep_exact_counts_and_what_the_fills_are(run):
    counts = np.random.default_rng(0).poisson(30 * np.exp((CLEAN[:100, :4] - 21) / 4))
    table = pd.DataFrame(counts, DAYS, NAMES[:4]).astype("Int64")
    table.iloc[5, 1] = pd.NA
    table.to_csv("counts.csv")
    printed = run("restore counts.csv -o clean.csv --save-model m.pt")
    assert "If they are exact counts, --fill-only keeps them" in printed
    assert "Fills: medians, so they may add up to less" in printed
    run("restore counts.csv -o clean.csv --model m.pt --fill-only")
    assert (read("clean.csv") != counts).sum().sum() == 1


@pytest.mark.usefixtures("short_fits")
def test_the_summary_counts_only_the_fills_that_are_written(run):
    Path("logs").mkdir()
    rows = np.delete(np.arange(60), [10, 11, 30])
    for i, name in enumerate(NAMES[:3]):
        log = pd.Series(NOISY[rows, i].round(1), 1_700_000_400 + 600 * rows + 20 * i)
        log.mask(rows == 40 + i).to_csv(f"logs/{name}.csv", header=False)
    printed = run("restore logs -o out --step 10min --max-gap 6h")
    assert "Gaps filled: 3 (1.8%)" in printed
    assert "Times with no sound reading" not in printed
    assert "from 1700000400 (2023-11-14 22:20:00 UTC)" in printed
