"""The paper's four comparators, as we read them: we have none of their authors' code.

JBD-OG, JBD-ORG  Ghennioui et al.: the gradient, or relative gradient, of C_LS, with the best step.
JBD-LM           Cherrak et al.: Levenberg-Marquardt on C_LS.
JBD-NCG          Nion: nonlinear conjugate gradients on C_FIT, with the best steps.

All are told the block sizes. Many problems and starts run as one batch, whose sets are held as
`(batch, n, m, n)`: a congruence is then two matrix products.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from bsstoolkit.jbd.blocks import (
    Partition,
    chunks,
    congruence,
    energy,
    off_block_cost,
    off_block_mask,
)
from bsstoolkit.jbd.fast.noiseless import N_DRAWS
from bsstoolkit.jbd.packing import is_finer

STARTS = 20  # as in the paper, so many starts take so many steps, and the best goes on
SMALL_MOVE, SMALL_GAIN = 1e-12, 1e-8  # the paper's stopping rules, on W and on the relative cost

# Arrays with the batch first. Every method keeps "A", its unknown "X", and "cost".
State = dict[str, np.ndarray]


@dataclass(frozen=True)
class Method:
    start: Callable[[np.ndarray, np.ndarray, np.ndarray], State]  # from A, W and the mask
    step: Callable[[State, np.ndarray], State]
    max_steps: int = 2000
    fits: bool = False  # works on C_FIT, so X is W⁻¹, and it has its own rule for stopping


def solve(name: str, sets: np.ndarray, partition: Partition, *, seed: int = 0) -> np.ndarray:
    """A diagonalizer for each of the sets `(problems, m, n, n)`, with Bdiag(WᵀW) = I."""
    method, rng, n = METHODS[name], np.random.default_rng(seed), sum(partition)
    off = off_block_mask(partition).astype(float)
    leaders = []
    for matrices in sets:
        # Orthogonal starts do better than Gaussian ones, which are often near singular.
        random = np.linalg.qr(rng.standard_normal((STARTS - 1, n, n)))[0]
        pencils = [eigenvector_start(matrices, partition, rng) for _ in range(N_DRAWS)]
        best = min(pencils, key=lambda W: off_block_cost(matrices, _normalized(W, off), partition))
        starts = np.array([best, *random])
        state = method.start(np.array([matrices.swapaxes(0, 1)] * STARTS), starts, off)
        for _ in range(STARTS):
            state = method.step(state, off)
        leaders.append(_select(state, [np.nanargmin(state["cost"])]))
    X = np.concatenate([_converge(method, _joined(leaders[part]), off) for part in chunks(sets)])
    return _normalized(np.linalg.inv(X) if method.fits else X, off)


def eigenvector_start(
    matrices: np.ndarray, partition: Partition, rng: np.random.Generator
) -> np.ndarray:
    """Eigenvectors of a pencil from the set, which span the blocks of an exact one, in groups."""
    values, vectors = np.linalg.eig(
        np.linalg.solve(*np.tensordot(rng.standard_normal((2, len(matrices))), matrices, 1))
    )
    W = np.where(values.imag < 0, vectors.imag, vectors.real)
    power = energy(congruence(matrices, W))
    links = (power + power.T) / np.sqrt(np.outer(power.diagonal(), power.diagonal()))
    groups = [[column] for column in range(len(W))]
    while len(groups) > len(partition):
        sizes = [len(group) for group in groups]
        strengths = np.triu(links / np.outer(sizes, sizes) + 1, 1)
        for j, k in zip(*np.divmod(np.argsort(-strengths, None), len(groups)), strict=True):
            merged = [*sizes[:j], *sizes[j + 1 : k], *sizes[k + 1 :], sizes[j] + sizes[k]]
            if is_finer(merged, partition):
                break
        groups[j] += groups.pop(k)
        links[j] += links[k]
        links[:, j] += links[:, k]
        links = np.delete(np.delete(links, k, 0), k, 1)
    groups.sort(key=len)
    return np.hstack([W[:, groups[rank]] for rank in np.argsort(np.argsort(partition))])


def _converge(method: Method, state: State, off: np.ndarray) -> np.ndarray:
    """Step until the paper's rule stops each problem."""
    X, running = state["X"].copy(), np.arange(len(state["X"]))
    stalls = np.zeros(len(X))
    for _ in range(method.max_steps):
        last, state = state, method.step(state, off)
        X[running] = state["X"]
        gain = last["cost"] - state["cost"]
        if method.fits:
            done = gain < SMALL_GAIN * np.maximum(last["cost"], 1)
        else:
            stalls = (stalls + 1) * (np.abs(gain) < SMALL_GAIN * last["cost"])
            moves = np.linalg.norm(state["X"] - last["X"], axis=(1, 2))
            done = (stalls >= 5) | ((moves < SMALL_MOVE) & (moves > 0))  # 0: LM refused a step
        if done.all():
            break
        if done.any():
            state, running, stalls = _select(state, ~done), running[~done], stalls[~done]
    return X


# ---- C_LS. Steps are written W ← W(I + Δ), and W is normalized after each.
# Without that, all three methods shrink W toward zero.


def least_squares_state(A: np.ndarray, W: np.ndarray, off: np.ndarray) -> State:
    W = _normalized(W, off)
    D = _right(_left(W, A), W)
    residual = D * off[:, None]
    return {"A": A, "X": W, "D": D, "residual": residual, "cost": _dot(residual, residual) / 2}


def relative_gradient(state: State) -> np.ndarray:
    """Wᵀ∇C_LS = Σ D Off(D)ᵀ + Dᵀ Off(D)."""
    D, residual = state["D"], state["residual"]
    return _wide(D) @ _wide(residual).mT + _tall(D).mT @ _tall(residual)


def gradient(state: State, off: np.ndarray) -> np.ndarray:
    """∇C_LS, less the part of each block that normalizing would undo."""
    W, E = state["X"], relative_gradient(state)
    return np.linalg.solve(W.mT, E) - W @ (E * (1 - off))


def _gradient_step(state: State, off: np.ndarray) -> State:
    return _line_search(state, -np.linalg.solve(state["X"], gradient(state, off)), off)


def _relative_gradient_step(state: State, off: np.ndarray) -> State:
    return _line_search(state, -relative_gradient(state) * off, off)


def _line_search(state: State, delta: np.ndarray, off: np.ndarray) -> State:
    W, D = state["X"], state["D"]
    half = _left(delta, D)
    linear, quadratic = half + _right(D, delta), _right(half, delta)
    linear *= off[:, None]
    quadratic *= off[:, None]
    step = _least_of_quartic(_gram([state["residual"], linear, quadratic]))
    return least_squares_state(state["A"], W + step[:, None, None] * (W @ delta), off)


def gauss_newton(off: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From one D to JᵀJ for Off(D + ΔᵀD + DΔ), over the entries Δ_pa and Δ_qb off the blocks."""
    n, (q, b) = len(off), np.nonzero(off)
    p, a = q[:, None], b[:, None]
    j, k = np.nonzero(a == b)
    crossing, apart = ((p * n + b) * n + a) * n + q, off[a, b]
    sharing = (q[j] * n + q[k]) * n + b[j]

    def matrix(D: np.ndarray) -> np.ndarray:
        flat = D.swapaxes(0, 1).reshape(-1, n * n)
        products = (flat.T.copy() @ flat).reshape(n, n, n, n)  # Σ D_pq D_rs
        cross = products.take(crossing) * apart
        own = np.einsum("pcqc->pqc", products) + np.einsum("cpcq->pqc", products)
        total = cross + cross.T
        total[j, k] += (own @ off).take(sharing)
        return total

    return matrix


def _marquardt_start(A: np.ndarray, W: np.ndarray, off: np.ndarray) -> State:
    return least_squares_state(A, W, off) | {"damping": np.full(len(A), 1e-2)}


def _marquardt_step(state: State, off: np.ndarray) -> State:
    W, damping, free = state["X"], state["damping"], off > 0
    delta, matrix = np.zeros_like(W), gauss_newton(off)
    for z, slope in enumerate(W.mT @ gradient(state, off)):
        damped = matrix(state["D"][z])
        damped.flat[:: len(damped) + 1] *= 1 + damping[z]
        delta[z, free] = -dposv(damped.T, slope[free], overwrite_a=True, lower=True)[1]
    trial = least_squares_state(state["A"], W + W @ delta, off)
    worse = ~(trial["cost"] < state["cost"])
    for name, values in trial.items():
        values[worse] = state[name][worse]
    return trial | {"damping": np.clip(damping * np.where(worse, 10, 0.2), 1e-12, 1e12)}


# ---- C_FIT, over Y = W⁻¹ and the blocks D together, each with a step length of its own.


def fit_state(A: np.ndarray, Y: np.ndarray, D: np.ndarray, off: np.ndarray) -> State:
    YD = _left(Y, D)
    residual = _right(YD, Y) - A
    RY = _right(residual, Y.mT)
    return {
        "A": A,
        "X": Y,
        "D": D,
        "YD": YD,
        "residual": residual,
        "cost": _dot(residual, residual),
        "gradient_Y": 2
        * (_wide(_right(D, Y)) @ _wide(residual).mT + _tall(YD).mT @ _tall(residual)),
        "gradient_D": _left(Y.mT, RY) * (2 - 2 * off[:, None]),
    }


def _conjugate_start(A: np.ndarray, W: np.ndarray, off: np.ndarray) -> State:
    Y = _normalized(np.linalg.inv(W).mT, off).mT
    # The D that fits best: Bdiag(P D P) = Bdiag(Y A Yᵀ), with P = YYᵀ
    (rows, columns), P = np.nonzero(1 - off), Y @ Y.mT
    normal = P[:, rows[:, None], rows] * P[:, columns[:, None], columns]
    target = _right(_left(Y.mT, A), Y.mT).swapaxes(2, 3)[:, rows, columns]
    D = np.zeros_like(A)
    D.swapaxes(2, 3)[:, rows, columns] = np.linalg.solve(normal, target)
    state = fit_state(A, Y, D, off)
    return state | {"P": -state["gradient_Y"], "Q": -state["gradient_D"]}


def _conjugate_step(state: State, off: np.ndarray) -> State:
    Y, D, P, Q = state["X"], state["D"], state["P"], state["Q"]
    # The residual at (Y + μP, D + νQ) is a quadratic in μ, plus ν times another.
    YD, PD, YQ, PQ = state["YD"], _left(P, D), _left(Y, Q), _left(P, Q)
    terms = [state["residual"], _right(YD, P) + _right(PD, Y), _right(PD, P)]
    terms += [_right(YQ, Y), _right(YQ, P) + _right(PQ, Y), _right(PQ, P)]
    gram = _gram(terms).reshape(-1, 2, 3, 2, 3)
    nu = np.zeros(len(Y))
    for _ in range(2):
        weights = nu[:, None] ** [0, 1]
        mu = _least_of_quartic(np.einsum("za,zajbk,zb->zjk", weights, gram, weights))
        powers = mu[:, None] ** [0, 1, 2]
        parabola = np.einsum("zj,zajbk,zk->zab", powers, gram, powers)
        nu = -parabola[:, 0, 1] / (parabola[:, 1, 1] + 1e-300)
    new = fit_state(state["A"], Y + mu[:, None, None] * P, D + nu[:, None, None, None] * Q, off)
    # Polak-Ribière, restarted when it turns negative. The step lengths weigh the two parts.
    change, size = np.zeros((2, len(Y)))
    for name, weight in (("gradient_Y", np.abs(mu)), ("gradient_D", np.abs(nu))):
        change += weight * (_dot(new[name], new[name]) - _dot(new[name], state[name]))
        size += weight * _dot(state[name], state[name])
    beta = np.maximum(change / (size + 1e-300), 0)[:, None, None]
    return new | {"P": beta * P - new["gradient_Y"], "Q": beta[..., None] * Q - new["gradient_D"]}


METHODS = {
    "JBD-OG": Method(least_squares_state, _gradient_step),
    "JBD-ORG": Method(least_squares_state, _relative_gradient_step),
    "JBD-LM": Method(_marquardt_start, _marquardt_step, max_steps=200),
    "JBD-NCG": Method(_conjugate_start, _conjugate_step, fits=True),
}


def _least_of_quartic(gram: np.ndarray) -> np.ndarray:
    """The μ that minimizes ‖T₀ + μT₁ + μ²T₂‖², from the inner products of the T."""
    g = gram.transpose(1, 2, 0)
    quartic = np.array([2 * g[0, 1], g[1, 1] + 2 * g[0, 2], 2 * g[1, 2], g[2, 2] + 1e-300]).T
    companion = np.tile(np.eye(3, k=-1), (len(gram), 1, 1))
    companion[:, :, 2] = -quartic[:, :3] * [1, 2, 3] / (4 * quartic[:, 3:])
    roots = np.linalg.eigvals(companion).real
    values = (roots[..., None] ** [1, 2, 3, 4] * quartic[:, None]).sum(axis=2)
    return roots[np.arange(len(roots)), values.argmin(axis=1)]


def _normalized(W: np.ndarray, off: np.ndarray) -> np.ndarray:
    return W @ np.linalg.inv(np.linalg.cholesky(W.mT @ W * (1 - off))).mT


def _wide(sets: np.ndarray) -> np.ndarray:
    return sets.reshape(len(sets), sets.shape[1], -1)


def _tall(sets: np.ndarray) -> np.ndarray:
    return sets.reshape(len(sets), -1, sets.shape[3])


def _left(W: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """WᵀA for each matrix."""
    return (W.mT @ _wide(sets)).reshape(sets.shape)


def _right(sets: np.ndarray, W: np.ndarray) -> np.ndarray:
    """AW for each matrix."""
    return (_tall(sets) @ W).reshape(sets.shape)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1))


def _gram(terms: list[np.ndarray]) -> np.ndarray:
    gram = np.empty((len(terms[0]), len(terms), len(terms)))
    for j, k in zip(*np.triu_indices(len(terms)), strict=True):
        gram[:, j, k] = gram[:, k, j] = _dot(terms[j], terms[k])
    return gram


def _select(state: State, which: np.ndarray | list) -> State:
    return {name: values[which] for name, values in state.items()}


def _joined(states: list[State]) -> State:
    return {name: np.concatenate([state[name] for state in states]) for name in states[0]}
