"""The published formulas in plain dense float64, sharing no code with the package."""

import numpy as np


def weights(base, k):
    """S: each row's k largest entries off the diagonal, scaled to sum to 1."""
    base = base.astype(float)
    np.fill_diagonal(base, -np.inf)
    s = np.zeros_like(base)
    for i, row in enumerate(base):
        largest = np.argsort(-row)[:k]
        s[i, largest] = row[largest] / row[largest].sum()
    return s


def kernel(s):
    a = (s + s.T) / 2
    scale = np.diag((1 + a.sum(axis=1)) ** -0.5)
    return scale @ (np.eye(len(s)) + a) @ scale


def twelve_base_kernels(x):
    s = x @ x.T
    squared = ((x[:, None] - x[None]) ** 2).sum(axis=2)
    gaussians = [np.exp(-squared / (2 * 2.0**t * squared.mean())) for t in range(-3, 4)]
    return [s, s**2, s**4, (1 + s) ** 2, (1 + s) ** 4, *gaussians]


def polar(matrix):
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def solve(kernels, u, iterations, u_steps, priors=None):
    """Run the published updates or, with `priors`, the logarithmic weights. Return U, weights and objective."""
    influence = np.ones(len(kernels)) if priors is None else priors
    hs = [polar(k @ u) for k in kernels]
    objective = []
    for _ in range(iterations):
        a = sum(w * k for w, k in zip(influence, kernels, strict=True))
        b = -sum(w * k @ h for w, k, h in zip(influence, kernels, hs, strict=True))
        plus, minus = (abs(a) + a) / 2, (abs(a) - a) / 2
        for _ in range(u_steps):
            u = u * (-b + np.sqrt(b**2 + 4 * (plus @ u) * (minus @ u))) / (2 * plus @ u)
        hs = [polar(k @ u) for k in kernels]
        variable_losses = np.array(
            [np.trace(u.T @ k @ u) - 2 * np.trace(u.T @ k @ h) for k, h in zip(kernels, hs, strict=True)]
        )
        if priors is None:
            beta = variable_losses + [np.trace(k) for k in kernels]
            mu = np.sqrt(beta) / np.sqrt(beta).sum()
            influence = 1 / mu
            objective.append((beta / mu).sum())
        else:
            beta = (variable_losses + u.shape[1]) / u.shape[1] + 0.01
            influence = priors / beta
            objective.append((beta**priors).prod())
    return u, influence / influence.sum(), np.array(objective)
