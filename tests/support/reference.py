"""The mathematics again, in dense NumPy, sharing no code and no algorithm with the package."""

import networkx as nx
import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev


def weight_matrix(edge_index, edge_weight, n):
    w = np.zeros((n, n))
    np.add.at(w, tuple(edge_index.numpy()), 1.0 if edge_weight is None else edge_weight.numpy())
    return (w + w.T) / 2


class Dense:
    def __init__(
        self, graph, shift="laplacian", normalization="sym", convention="invertible", gates=None
    ):
        edge_index, weight, self.n = graph
        w = weight_matrix(*graph)
        self.laplacian, self.published = shift == "laplacian", convention == "published"
        degree = np.abs(w).sum(axis=1)
        if gates is not None:
            w = weight_matrix(edge_index, gates if weight is None else gates * weight, self.n)
        if normalization == "sym":
            scale = np.array([d**-0.5 if d > 0 else 0 for d in degree])
            w, degree = scale[:, None] * w * scale, np.ones(self.n)
        self.bound = (degree.max() or 1) * (2 if self.laplacian else 1)
        self.matrix = np.diag(degree) - w if self.laplacian else w
        self.lam, self.u = self._basis()
        self.ratio = self.lam / (np.abs(self.lam).max() or 1)
        form, p = scipy.linalg.schur(self.u.T, output="complex")
        theta = np.where(np.abs(np.diag(form) + 1) < 1e-8, np.pi, np.angle(np.diag(form)))
        self.theta, self.p = np.sort(theta), p[:, np.argsort(theta)]

    def _basis(self):
        lam, v = scipy.linalg.eigh(self.matrix, driver="evr")
        if not self.laplacian:
            lam, v = lam[::-1], v[:, ::-1]
        columns = []
        while len(columns) < self.n:
            space = v[:, np.abs(lam - lam[len(columns)]) < 1e-9]
            found = []
            for column in (space @ space.T).T:
                for earlier in found * 2:
                    column = column - earlier * (earlier @ column)
                if np.linalg.norm(column) > 1e-6:
                    found.append(column / np.linalg.norm(column))
            columns += found
        signs = [np.sign(c[np.abs(c) >= (1 - 1e-6) * np.abs(c).max()][0]) for c in columns]
        return lam, np.array(columns).T * signs

    def fractional(self, alpha):
        return self.p @ np.diag(np.exp(1j * alpha * self.theta)) @ self.p.conj().T

    def chirp(self, xi):
        if not self.laplacian:
            return np.diag(np.exp(1j * xi * self.theta))
        if not self.published:
            return np.diag(np.exp(-1j * np.pi * xi * self.ratio**2))
        return np.diag(self.u @ np.exp(-1j * self.lam**2 / xi)) if xi else np.eye(self.n)

    def analysis(self, transform, a, b, d, epsilon=1.0):
        held = np.copysign(max(abs(b), 1e-3), b)
        c, alpha = (a * d - 1) / held, 2 / np.pi * np.arctan2(b, a)
        if transform == "gft":
            return self.u.T.astype(complex)
        if transform == "gfrft":
            return self.fractional(alpha)
        if transform == "cddhf":
            stretch = np.hypot(a, b) ** (-epsilon * np.exp(1j * self.theta) * self.laplacian)
            xi = (a * c + b * d) / (a * a + b * b)
            return self.chirp(xi) @ np.diag(stretch) @ self.fractional(alpha)
        middle = self.u @ self.chirp(-b) @ self.u.T
        return self.chirp((d - 1) / held) @ middle @ self.chirp((a - 1) / held)

    def synthesis(self, transform, a, b, d):
        if self.published and transform != "gfrft":
            inverse = self.analysis(transform, d, -b, a)
            return inverse.T if transform == "gft" else inverse
        return np.linalg.inv(self.analysis(transform, a, b, d))

    def filter(self, transform, a, b, d, h, v=None):
        """For "modulated", h already holds the spectral chirp."""
        if transform != "modulated":
            sides = self.synthesis(transform, a, b, d), self.analysis(transform, a, b, d)
            return sides[0] @ np.diag(h) @ sides[1]
        outer, inner = np.exp(1j * (d - 1) / b * v), np.exp(1j * (a - 1) / b * v)
        return np.diag(outer) @ self.u @ np.diag(h) @ self.u.T @ np.diag(inner)

    def curve(self, transform, b, values, even_gain=1):
        points = chebyshev.chebpts1(len(values))
        where = np.linspace(-1, 1, self.n)
        if transform in ("gft", "modulated"):
            where = 2 * self.lam / self.bound - 1 if self.laplacian else -self.lam / self.bound
        if transform == "modulated":
            values = values * np.exp(
                1j * np.pi * b * ((points + 1) / 2 if self.laplacian else points) ** 2
            )
        coefficients = chebyshev.chebfit(points, values, len(values) - 1)
        if transform in ("gft", "modulated"):
            coefficients[::2] *= even_gain
        return chebyshev.chebval(where, coefficients)


def bounded_map(x, weight):
    return x @ weight / np.sqrt(1 + (x**2).mean(axis=1) / 9)


def mixed_signal(conv, x, weight):
    """A row for each node, or for each of its two copies."""
    if conv.out_channels:
        mixed = x @ weight.T
    else:
        mixed = np.hstack([x * gain for gain in ([1] if weight is None else weight)])
    return mixed.reshape((1 + conv.directed) * len(x), -1)


def smoothest(graph, count, shift="laplacian", normalization="sym"):
    """The nodes, frequencies and vectors of each piece, without a space that the cut splits."""
    matrix = Dense(graph, shift, normalization).matrix * (1 if shift == "laplacian" else -1)
    for piece in nx.connected_components(nx.from_numpy_array(weight_matrix(*graph))):
        nodes = sorted(piece)
        lam, u = np.linalg.eigh(matrix[np.ix_(nodes, nodes)])
        rise = np.where(lam - lam[0] < 1e-9, 0, lam - lam[0])
        kept = rise < (rise[count] - 1e-9 if len(nodes) > count else np.inf)
        yield nodes, np.sqrt(rise[kept] / (rise[:count][-1] or 1)), u[:, kept]


def profile_of(state, head):
    return state["profile.values"] if "profile.values" in state else state["profile.weight"][head]


def low_part(conv, state, x, graph):
    mixed, copies = mixed_signal(conv, x, state.get("low.lin.weight")), 1 + conv.directed
    out, weights = np.zeros(mixed.shape, complex), state["low.response.weight"]
    if conv.transform == "gft":
        weights = weights.sum(axis=0, keepdims=True)
    pieces = list(smoothest(graph, conv.num_eigenvectors, conv.shift, conv.normalization))
    for j, c in np.ndindex(len(weights), mixed.shape[1]):
        v = np.zeros(len(x))
        if conv.transform == "modulated" and conv.num_nodes is None:
            v = bounded_map(x.real, state["low.profile.weight"][j, c])
        elif conv.transform == "modulated":
            v = (state["a"][j] - 1) / state["b"][j] * profile_of(state, j)
        chirp = np.repeat(np.exp(1j * v), copies)
        for nodes, frequency, u in pieces:
            if conv.num_nodes is None:
                h = np.interp(frequency, np.linspace(0, 1, 9), [*weights[j, :, c], 0])
            else:
                h = [
                    weights[j, np.flatnonzero(abs(frequency - f) < 1e-6)].mean() for f in frequency
                ]
            y = u @ np.diag(h) @ u.T @ (chirp * mixed[:, c])[nodes]
            if "low.share.weight" in state:
                mean = u @ np.diag(np.maximum(1 - (100 * frequency) ** 2, 0)) @ u.T @ y
                centred, share = y - mean, state["low.share.weight"][c]
                y = (1 - share) * y + share * centred / np.sqrt(np.mean(abs(centred) ** 2) + 1e-8)
            out[nodes, c] += y / chirp[nodes]
    return out


def layer_output(conv, x, graph, edge_attr=None):
    """What `conv` should give for x of shape [N, C], one head and one channel at a time."""
    state = {name: value.numpy() for name, value in conv.state_dict().items()}
    x, (edge_index, weight, n), gates = x.numpy(), graph, None
    if edge_attr is not None:
        angle = np.pi / 4 + bounded_map(edge_attr.numpy(), state["gates.weight"][0])
        gates = edge_attr.new_tensor(np.cos(angle))
    copies = 2 if conv.directed else 1
    if conv.directed:  # node i sends as 2i and receives as 2i + 1
        graph = 2 * edge_index + edge_index.new_tensor([[0], [1]]), weight, 2 * n
    dense = Dense(graph, conv.shift, conv.normalization, conv.convention, gates)
    mixed = mixed_signal(conv, x, state.get("lin.weight"))
    out = np.zeros(mixed.shape, complex)
    has_curve = conv.num_nodes is None or conv.num_eigenvectors
    even_gain = 1 / 4 if conv.directed and conv.out_channels and conv.order else 1
    curve_pace = max(1, (conv.order + 1) / 4) if has_curve else 1
    pace = min(1, 32 / x.shape[1]) if conv.directed else 1
    for j, (a, b, d) in enumerate(zip(state["a"], state["b"], state["d"], strict=True)):
        weights, v = curve_pace * state["response.weight"][j] @ [1, 1j], None
        if conv.transform == "modulated":
            v = profile_of(state, j)
            v = np.repeat(bounded_map(x.real, pace * v) if conv.num_nodes is None else v, copies)
        for c in range(mixed.shape[1]):
            if has_curve:
                h = dense.curve(conv.transform, b, weights[:, c], even_gain)
            else:
                h = weights * (1 if v is None else np.exp(1j * np.pi * b * dense.ratio**2))
            out[:, c] += dense.filter(conv.transform, a, b, d, h, v) @ mixed[:, c]
    if conv.num_eigenvectors:
        out += low_part(conv, state, x, graph)
    out = out.reshape(n, copies, -1).sum(axis=1)
    return (out if np.iscomplexobj(x) else out.real) + state.get("bias", 0)
