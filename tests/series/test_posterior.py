"""The FFT solver against a dense Gaussian conditional."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from records import GRAPH, NOISE_STD, NOISY, POSITIONS, travelling

from pyg_glct.graph.graph import Graph
from pyg_glct.series import GLCTSmoother
from pyg_glct.series.bands import Bands
from pyg_glct.series.posterior import Posterior
from pyg_glct.series.precision import Precision
from pyg_glct.series.station_graph import StationGraph
from pyg_glct.series.whittle import WhittleFit

KNOTS = np.array([0, 0.5, 1.4, np.pi])


def dense_covariance(inverses, knots, length, rows):
    """Of the first rows of a circle, station by station, from Q at the knots. No FFT."""
    size, lags = inverses.shape[1], np.subtract.outer(np.arange(rows), np.arange(rows))
    covariance = np.zeros((size, rows, size, rows), dtype=complex)
    for omega in 2 * np.pi * np.fft.fftfreq(length):
        shares = [np.interp(abs(omega), knots, row) for row in np.eye(len(knots))]
        spectrum = np.linalg.inv(np.tensordot(shares, inverses, 1))
        spectrum = spectrum.conj() if omega < 0 else spectrum
        covariance += np.einsum("ij,st->isjt", spectrum, np.exp(1j * omega * lags)) / length
    assert np.abs(covariance.imag).max() < 1e-5
    return covariance.real.reshape(size * rows, -1)


def condition(covariance, noise, record):
    """The mean and the variance of the noise-free record."""
    seen = ~np.isnan(record.ravel())
    signal = covariance - np.diag(np.broadcast_to(noise, record.shape).ravel())
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], signal[seen]).T
    variance = np.diag(signal - gain @ signal[seen])
    return (gain @ record.ravel()[seen]).reshape(record.shape), variance.reshape(record.shape)


def problem(seed, size, rows, pad, missing):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(4, size, size)) + 1j * rng.normal(size=(4, size, size))
    spectra = roots @ roots.conj().transpose(0, 2, 1) / (0.3 + KNOTS[:, None, None] ** 2)
    spectra[[0, -1]] = spectra[[0, -1]].real
    noise = rng.uniform(0.2, 1, (size, 1))
    spectra += np.diag(noise[:, 0])
    record = np.where(rng.random((size, rows)) < missing, np.nan, rng.normal(size=(size, rows)))
    bands = Bands(torch.tensor(KNOTS), torch.zeros(0).double(), 0.1, rows + pad)
    precision = Precision.inverting(torch.tensor(spectra), bands)
    return (
        precision,
        dense_covariance(np.linalg.inv(spectra), KNOTS, rows + pad, rows),
        noise,
        record,
    )


@given(
    st.integers(0, 999), st.integers(1, 4), st.integers(1, 14), st.integers(2, 7), st.floats(0, 0.9)
)
def test_filled_and_denoised_values(seed, size, rows, pad, missing):
    precision, covariance, noise, record = problem(seed, size, rows, pad, missing)
    posterior = Posterior(precision, torch.tensor(record))
    filled, pull = (part.numpy() for part in posterior.mean())
    assert posterior.converged
    np.testing.assert_allclose(
        filled - noise * pull, condition(covariance, noise, record)[0], atol=0.03
    )


@pytest.mark.parametrize("pad", [4, 5], ids=["even circle", "odd circle"])
def test_variances_and_draws(pad):
    precision, covariance, noise, record = problem(1, 4, 12, pad, 0.2)
    record[0], record[:, 5:7] = np.nan, np.nan
    mean, variance = condition(covariance, noise, record)
    gaps, generator = np.isnan(record), torch.Generator().manual_seed(0)
    posterior = Posterior(precision, torch.tensor(record))
    lost, pulled = (part.numpy() for part in posterior.uncertainty(20_000, generator))
    found = np.where(gaps, lost - noise, noise - noise**2 * pulled)
    np.testing.assert_allclose(found, variance, rtol=0.04)

    draws = np.stack([posterior.draw(generator)[:, :12].numpy() for _ in range(100)])
    scaled = ((draws - mean) / np.sqrt(variance + noise))[:, gaps]
    assert abs(scaled.mean()) < 0.15
    assert scaled.std() == pytest.approx(1, abs=0.07)


@pytest.mark.usefixtures("all_draws")
def test_the_smoother_gives_the_conditional_of_its_saved_model(monkeypatch):
    monkeypatch.setattr("pyg_glct.series.bands.MAX_CYCLES", 0)  # the reference has knots only
    smoother = GLCTSmoother(*GRAPH, NOISE_STD).fit(NOISY)
    smoother.save("model.pt")
    (saved,) = torch.load("model.pt", weights_only=True)["models"]
    (field,), order = saved["fields"], saved["order"].numpy()
    (patch,) = field["models"]
    bands, offset, scale = patch["bands"], field["units"]["offset"], field["units"]["scale"]
    factors = np.zeros((len(bands["knots"]), 12, 12), dtype=complex)
    factors[:, *np.triu_indices(12)] = patch["triangles"]
    inverses = factors @ factors.conj().transpose(0, 2, 1)

    readings = NOISY[:10].copy()
    readings[2:6, 1] = readings[8] = np.nan
    record = (readings.T[order] - offset.numpy()) / scale.numpy()
    covariance = dense_covariance(inverses, bands["knots"], bands["length"], 10)
    mean, variance = condition(covariance, (NOISE_STD / scale.numpy()) ** 2, record)
    result, kept = smoother.restore(readings), ~np.isnan(record)
    np.testing.assert_allclose(
        result.values.T[order], mean * scale.numpy() + offset.numpy(), atol=0.02
    )
    widths = (result.upper - result.lower).T[order] / scale.numpy()
    np.testing.assert_allclose(widths[kept], 2 * 1.645 * np.sqrt(variance[kept]), rtol=0.08)


def test_a_travelling_waves_delays_are_recovered():
    rng, delays = np.random.default_rng(0), 3 * POSITIONS[:, 0]
    record = torch.tensor(travelling(delays, 800, rng).T + 0.2 * rng.standard_normal((12, 800)))
    network = StationGraph.of(Graph.read(*GRAPH, 12))
    fit = WhittleFit(record, network, None, True, torch.Generator().manual_seed(0))
    fit.run(record, 4, 0.1)
    band = int((fit.bands.knots - 0.3).abs().argmin())
    found = -fit.model().detach()[band, :, 0].angle() / fit.bands.knots[band]
    np.testing.assert_allclose(found, delays - delays[0], atol=0.3)


def test_without_delays_the_spectrum_stays_real():
    record = torch.tensor(travelling(3 * POSITIONS[:, 0], 100, np.random.default_rng(0)).T.copy())
    graph = StationGraph.of(Graph.read(*GRAPH, 12))
    fit = WhittleFit(record, graph, None, False, torch.Generator().manual_seed(0))
    fit.run(record, 1, 0.1)
    assert not fit.model().imag.any()


def test_a_solver_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr("pyg_glct.series.posterior.MAX_STEPS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        smoother = GLCTSmoother(*GRAPH).fit(NOISY)
    assert not smoother.report.converged
    with pytest.warns(UserWarning, match="did not converge"):
        smoother.denoise(NOISY)
