"""The paper's equations, one loop per sum, in complex128 and the user's own units. Shares no code with the solver."""

import numpy as np
from scipy.optimize import brentq, linear_sum_assignment


def herm(matrix):
    return matrix.conj().T


def inner(a, b):
    return np.vdot(a, b).real


class Literal:
    def __init__(self, network, start):
        self.net = network
        self.rbg, self.beams = start.rbg.copy(), start.beams.copy()
        self.before, self.iteration = self.beams.copy(), 0
        self.update_receivers()

    def channel(self, sender, k, receiver):
        return self.net.channels[self.net.serving[sender], k, receiver].astype(complex)

    def links(self, k=None):
        return [link for link in np.ndindex(self.rbg.shape) if self.rbg[link] >= 0 and k in (None, self.rbg[link])]

    def update_receivers(self):
        self.gamma, self.y, self.psi, self.rate = {}, {}, {}, np.zeros(self.rbg.shape)
        for link in self.links():
            u, k = link[0], self.rbg[link]
            covariance = self.net.noise_power * np.eye(self.net.channels.shape[3], dtype=complex)
            for other in self.links(k):
                if other != link:
                    received = self.channel(other[0], k, u) @ self.beams[other]
                    covariance += received @ herm(received)
            signal = self.channel(u, k, u) @ self.beams[link]
            self.gamma[link] = np.eye(self.net.streams) + herm(signal) @ np.linalg.solve(covariance, signal)
            self.y[link] = np.linalg.solve(covariance + signal @ herm(signal), signal)
            self.psi[link] = self.y[link] @ self.gamma[link] @ herm(self.y[link])
            self.rate[link] = np.linalg.slogdet(self.gamma[link])[1] / np.log(2)
        self.wsr = self.net.weights @ self.rate.sum(axis=1)

    def model(self, link, k, receivers):
        """Λ and L of a link on RBG k."""
        u, rho = link[0], self.net.weights
        linear = rho[u] * herm(self.channel(u, k, u)) @ self.y[link] @ self.gamma[link]
        terms = [rho[j] * herm(self.channel(u, k, j)) @ self.psi[j, i] @ self.channel(u, k, j) for j, i in receivers]
        return linear, sum(terms)

    def own_model(self, link):
        return self.model(link, self.rbg[link], self.links(self.rbg[link]))

    def project(self, beam):
        return beam / max(1, np.linalg.norm(beam) / np.sqrt(self.net.max_power))

    def direction(self, linear, curvature, anchor):
        bound = np.linalg.norm(curvature)
        return (linear - curvature @ anchor) / bound if bound else 0 * anchor

    def anchors(self, momentum):
        tau = self.iteration + 1
        return self.beams + momentum * max((tau - 2) / (tau + 1), 0) * (self.beams - self.before)

    def relaxed_step(self, alpha=1.0, momentum=False, safeguard=False):
        anchors, moved = self.anchors(momentum), np.zeros_like(self.beams)
        for k in range(self.net.channels.shape[1]):
            models = {link: self.own_model(link) for link in self.links(k)}
            for anchor in (anchors, self.beams):
                change = 0
                for link, (linear, curvature) in models.items():
                    moved[link] = self.project(anchor[link] + alpha * self.direction(linear, curvature, anchor[link]))
                    for sign, beam in ((1, moved[link]), (-1, self.beams[link])):
                        change += sign * (2 * inner(beam, linear) - inner(beam, curvature @ beam))
                if not safeguard or change >= 0:
                    break
        return moved

    def exact_step(self):
        moved = np.zeros_like(self.beams)
        for link in self.links():
            linear, curvature = self.own_model(link)
            values, vectors = np.linalg.eigh(curvature)
            kept = values > 1e-13 * values.max()
            values, vectors = values[kept, None], vectors[:, kept]
            pull = herm(vectors) @ linear

            def excess(mu, values=values, pull=pull):
                return np.linalg.norm(pull / (values + mu)) ** 2 - self.net.max_power

            most = 2 * np.linalg.norm(pull) / np.sqrt(self.net.max_power)
            moved[link] = vectors @ (pull / (values + (brentq(excess, 0, most, xtol=1e-30) if excess(0) > 0 else 0)))
        return moved

    def price(self, moved):
        shape = (*self.rbg.shape, self.net.channels.shape[1])
        self.utility, self.signal, self.power = np.zeros((3, *shape))
        self.candidates = {}
        for link in self.links():
            u = link[0]
            for k in range(shape[2]):
                others = [other for other in self.links(k) if other[0] != u]
                linear, curvature = self.model(link, k, [link, *others])
                beam = self.project(moved[link] + self.direction(linear, curvature, moved[link]))
                arriving = [self.channel(other[0], k, u) @ moved[other] for other in others]
                received = self.net.weights[u] * sum(inner(x, self.psi[link] @ x) for x in arriving)
                self.candidates[link, k] = beam
                self.signal[link][k] = 2 * inner(beam, linear)
                self.utility[link][k] = self.signal[link][k] - inner(beam, curvature @ beam) - received
                self.power[link][k] = inner(beam, beam) / self.net.max_power

    def finish(self, moved, rbg=None):
        self.before, self.beams = self.beams, moved
        if rbg is not None:
            changed, self.rbg, self.beams = rbg != self.rbg, rbg, np.zeros_like(moved)
            for link in self.links():
                self.beams[link] = self.candidates[link, rbg[link]]
            self.before[changed] = self.beams[changed]
        self.iteration += 1
        self.update_receivers()


def greedy(utility, order):
    rbg = np.full(order.shape, -1)
    for u, slots in enumerate(order):
        free = list(range(utility.shape[2]))
        for i in slots:
            best = max(free, key=lambda k: utility[u, i, k], default=None)
            if best is not None and utility[u, i, best] > 0:
                rbg[u, i] = best
                free.remove(best)
    return rbg


def matching(utility, exponent=1.0):
    rbg = np.full(utility.shape[:2], -1)
    for u, weights in enumerate(np.maximum(utility.astype(float), 0) ** exponent):
        for i, k in zip(*linear_sum_assignment(weights, maximize=True), strict=True):
            rbg[u, i] = k if weights[i, k] > 0 else -1
    return rbg
