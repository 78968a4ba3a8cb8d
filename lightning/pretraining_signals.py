"""Made-up signals of many kinds, on which the pretrained model learns."""

import numpy as np
from numpy.random import Generator
from pretraining_graphs import Site, log_uniform

WAVES = 48  # in a random field
DIFFUSION_ROUNDS = 1, 2, 4, 8, 16


def standardised(x: np.ndarray) -> np.ndarray:
    return (x - x.mean()) / (x.std() + 1e-9)


def field(site: Site, rng: Generator, smooth: bool = False) -> np.ndarray:
    """A Gaussian field whose power falls with frequency, in space or else along the edges."""
    slope = rng.uniform(0.9, 2.2) if smooth else rng.triangular(0, 0.8, 2)
    if site.positions is None or rng.random() < 0.1:
        x = np.zeros(len(site))
        for rounds in DIFFUSION_ROUNDS[rng.integers(1, len(DIFFUSION_ROUNDS)) :: -1]:
            x = x + rounds**slope * rng.standard_normal(len(site))
            for _ in range(rounds):
                x = 0.3 * x + 0.7 * (site.average @ x)
        return standardised(x)

    dimensions = site.positions.shape[1]
    finest = 6 * len(site) ** (1 / dimensions)  # about one wave from a node to the next
    coarsest = max(2, finest / (12 if smooth else 5)) ** (rng.random() ** 2)
    frequency = coarsest * (finest / coarsest) ** rng.random(WAVES)
    direction = rng.standard_normal((dimensions, WAVES))
    direction *= rng.lognormal(0, rng.choice([0, 0.8]), (dimensions, 1))
    waves = direction / np.linalg.norm(direction, axis=0) * frequency
    phases = (site.positions @ waves + rng.uniform(0, 2 * np.pi, WAVES)).astype(np.float32)
    return standardised(np.cos(phases) @ (frequency**-slope * rng.standard_normal(WAVES)))


def regions(site: Site, rng: Generator) -> np.ndarray:
    """A label for each node, which its neighbours mostly share."""
    if site.groups is not None and rng.random() < (0.5 if site.positions is not None else 0.85):
        return site.groups
    if site.positions is not None and rng.random() < 0.5:
        count = round(log_uniform(rng, 2, 3 + len(site) / 20))
        centres = site.positions[rng.integers(len(site), size=count)]
        return np.square(site.positions[:, None] - centres).sum(axis=-1).argmin(axis=1)
    return np.argmax([field(site, rng, smooth=True) for _ in range(rng.integers(2, 5))], axis=0)


def cells(site: Site, rng: Generator) -> np.ndarray:
    """Regions with levels of their own, and mostly a field on top."""
    label = regions(site, rng)
    levels = standardised(rng.standard_normal(label.max() + 1)[label])
    return levels + (rng.random() < 0.75) * log_uniform(rng, 0.05, 1.5) * field(site, rng)


def classes(site: Site, rng: Generator) -> np.ndarray:
    """Whether a node is in one class, or the number of its class."""
    label = regions(site, rng)
    if rng.random() < 0.6:
        return 1.0 * (label == rng.choice(label))
    return 1.0 * rng.permutation(label.max() + 1)[label]


def surfaces(site: Site, rng: Generator) -> np.ndarray:
    """Smooth sheets that hide parts of each other, as in a depth map."""
    x = field(site, rng, smooth=True)
    for _ in range(rng.integers(1, 4)):
        outline = field(site, rng) - rng.uniform(0, 1.2)
        is_covered = outline > 0 if rng.random() < 0.7 else np.abs(outline) < rng.uniform(0.1, 0.4)
        sheet = rng.normal(0, 2.5) + rng.random() * field(site, rng, smooth=True)
        x = np.where(is_covered, sheet, x)
    return x


def bent(site: Site, rng: Generator) -> np.ndarray:
    """A rough field through a curve, which skews it, saturates it or gives it a floor."""
    x = standardised(roughened(field(site, rng), site, rng)) + rng.normal(0, 0.7)
    match rng.integers(5):
        case 0:
            return np.exp(rng.uniform(0.3, 1.3) * x.clip(max=4))
        case 1:
            return x.clip(min=0) ** rng.uniform(0.5, 1.5)
        case 2:
            return np.tanh(log_uniform(rng, 0.7, 4) * x)
        case 3:
            return np.tanh(log_uniform(rng, 0.5, 2) * (x - 0.3).clip(min=0) ** 2)
        case _:
            return np.abs(x)


def counts(site: Site, rng: Generator) -> np.ndarray:
    """Counts whose rate also has a factor of each node's own, as they are or as logarithms."""
    log_rate = standardised(field(site, rng) + log_uniform(rng, 0.2, 2) * white(site, rng))
    is_logarithm = rng.random() < 0.6
    log_rate *= rng.uniform(1, 3.5) if is_logarithm else rng.uniform(0.3, 1.2)
    x = rng.poisson(np.exp((log_rate + rng.uniform(-1, 4)).clip(max=15)))
    return np.log1p(x) if is_logarithm else 1.0 * x


def oscillation(site: Site, rng: Generator) -> np.ndarray:
    """Power in one band of frequencies, which may be the highest."""
    if site.positions is not None and rng.random() < 0.7:
        finest = 3 * len(site) ** (1 / site.positions.shape[1])
        waves = rng.standard_normal((site.positions.shape[1], rng.integers(1, 6)))
        waves *= finest * log_uniform(rng, 0.08, 0.8) / np.linalg.norm(waves, axis=0)
        x = np.cos(site.positions @ waves + rng.uniform(0, 7, waves.shape[1])).sum(axis=1)
        return standardised(x) + rng.random() * field(site, rng)
    x, centre = rng.standard_normal(len(site)), rng.uniform(-1, 0.7)
    for _ in range(rng.integers(1, 6)):
        off = site.average @ x - centre * x
        x -= (site.average @ off - centre * off) / (1 + abs(centre)) ** 2
    return x


def sources(site: Site, rng: Generator) -> np.ndarray:
    """A few spikes, which may have spread."""
    x, count = np.zeros(len(site)), 1 + rng.poisson(len(site) * log_uniform(rng, 0.003, 0.08))
    x[rng.integers(len(site), size=count)] = rng.normal(rng.choice([0, 2]), 1, count)
    for _ in range(rng.choice([0, 1, 2, 4, 8])):
        x = (x + site.average @ x) / 2
    return x


def white(site: Site, rng: Generator) -> np.ndarray:
    """Independent values, whose tails are light, heavy or one-sided."""
    match rng.integers(5):
        case 0 | 1:
            return rng.standard_normal(len(site))
        case 2:
            return rng.standard_t(rng.uniform(2.5, 6), len(site)) / 1.4
        case 3:
            return standardised(rng.gamma(log_uniform(rng, 0.2, 3), size=len(site)))
        case _:
            return rng.laplace(size=len(site)) / 1.4


def roughened(x: np.ndarray, site: Site, rng: Generator) -> np.ndarray:
    """Real sensors differ from their neighbours, and more so in some places than in others."""
    rough = log_uniform(rng, 0.04, 1.5) * white(site, rng) * rng.choice([-1, 1])
    if rng.random() < 0.4:
        driver = x.clip(-3, 3) if rng.random() < 0.5 else field(site, rng).clip(-3, 3)
        rough *= np.exp(rng.uniform(-0.8, 0.8) * driver)
    return x + rough


# Each kind of signal, its share, and how often it gets a rough part afterwards.
KINDS = {
    field: (0.33, 0.6),
    cells: (0.13, 0.45),
    classes: (0.06, 0.1),
    surfaces: (0.1, 0.2),
    bent: (0.2, 0.35),
    counts: (0.07, 0.0),
    oscillation: (0.04, 0.3),
    sources: (0.04, 0.4),
    white: (0.03, 0.0),
}
STUCK_SHARE = 0.07  # of the signals have nodes that all report one value, as dead sensors do


def random_signal(site: Site, rng: Generator) -> np.ndarray:
    """Of zero mean and unit deviation, unless it is constant."""
    kind = list(KINDS)[rng.choice(len(KINDS), p=[share for share, _ in KINDS.values()])]
    if site.positions is None and site.groups is not None and rng.random() < 0.4:
        kind = classes
    x = standardised(kind(site, rng))
    if rng.random() < KINDS[kind][1]:
        x = roughened(x, site, rng)
    if rng.random() < STUCK_SHARE:
        is_stuck = rng.random(len(site)) < rng.uniform(0.02, 0.7)
        x = np.where(is_stuck, x.min() - rng.exponential(0.5), x)
    return standardised(x)
