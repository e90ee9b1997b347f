"""The size of each stock by its marginal likelihood, with the recruitment deviations integrated out.

A penalised fit puts the deviations at their mode. Where stocks share data, a large stock then explains a strong cohort
with less penalty than two small ones, so the fit inflates one stock and may empty its neighbour. Laplace's method adds
what is missing: half the log-determinant of the deviations' information matrix, here called the *width* term.

Only the sizes answer to it. They take Newton steps, between which the other parameters are fitted as usual. A refit
starts near its end, by a penalised fit in which a parabola from the last fit stands in for the width.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age.age_model import AgeModel
from mse.fitting.cholesky import inverse_factor
from mse.fitting.convergence import NO_CURVATURE, Outcome
from mse.fitting.taped_fitter import TapedFitter

TOLERANCE, LOOP_TOLERANCE = 0.01, 0.05
_MOST_STEPS, _LONGEST_STEP, _LONGEST_APPROACH = 40, 1.0, 0.5
_PATH_STEP, _SLOPE_STEP, _CURVATURE_STEP = 1e-5, 1e-4, 0.02
_PATH_TOLERANCE, _MOST_PATH_STEPS, _LONGEST_PATH = 0.02, 20, 10.0
_NEARBY = 0.1  # a step in log size, after which the information matrix still serves
_FAR = 2.0  # standard errors
_LEAST_CURVATURE = 0.01  # keeps a size, or a path, finite where the data do not identify a parameter


class Point(NamedTuple):
    """What the search knows at one x. Derivatives are by the sizes, with the other parameters following them."""

    x: Floats
    objective: float
    width: float
    paths: Floats
    """(size, parameter): how each follows."""
    slopes: Floats
    """Of the penalised objective, as are the next two."""
    curvature: Floats
    information: Floats


class Marginal:
    """For the data that the fitter holds. Its methods leave the fitter evaluated anywhere."""

    def __init__(self, taped: AgeModel, fitter: TapedFitter, free: Bools) -> None:
        self.taped = taped
        self.fitter = fitter
        self.free = free
        self.sizes: Ints = np.flatnonzero(taped.is_stock_size & free)
        self._paths: Floats | None = None

    def approach(self, x: Floats, width: Floats, longest: float = _LONGEST_APPROACH) -> Outcome:
        """Improve x in place, as if the width were still as it is known. No log size moves more than `longest`."""
        fitter, settings, sizes, stand_in = self.fitter, self.taped.settings, self.sizes, self.taped.stand_in
        assert stand_in is not None
        lower, upper = fitter.lower.copy(), fitter.upper.copy()
        fitter.lower[sizes] = np.maximum(lower[sizes], x[sizes] - longest)
        fitter.upper[sizes] = np.minimum(upper[sizes], x[sizes] + longest)
        stand_in.set(fitter.objective.values, x[self.taped.is_stock_size], width)
        outcome = fitter.minimise(x, self.free, settings.gradient_tolerance, settings.max_iterations)
        stand_in.clear(fitter.objective.values)
        fitter.lower[:], fitter.upper[:] = lower, upper
        return outcome

    def _fit_others(self, x: Floats, is_informed: bool = False) -> Outcome:
        """Improve x in place with the sizes held."""
        settings = self.taped.settings
        others = self.free & ~self.taped.is_stock_size
        return self.fitter.minimise(x, others, settings.gradient_tolerance, settings.max_iterations, is_informed)

    def solve(self, x: Floats, last_step: float, width: Floats) -> Outcome:
        """Improve x and what is known of the `width`, until a step is shorter than `last_step` standard errors."""
        tolerance = self.taped.settings.gradient_tolerance
        last = self._fit_others(x)
        steps = last.iterations
        longest = _LONGEST_STEP
        own = np.flatnonzero(self.free[self.taped.is_stock_size])
        correction = width[1:][np.ix_(own, own)]
        settled = not self.sizes.size
        best = None
        slopes = step = np.zeros(0)
        for _ in range(0 if settled else _MOST_STEPS):
            point = self.point(x) if last.max_gradient <= tolerance else None
            if point is not None and (best is None or point.objective < best.objective + 0.1):
                of_width = self._width_slopes(point)
                slopes = point.slopes + of_width
                if best is not None:
                    correction += _secant_update(step, of_width - width[0, own] - correction @ step)
                width[0, own], width[1:][np.ix_(own, own)] = of_width, correction
                best = point
            elif best is None:
                break
            else:
                longest = np.abs(step).max() / 3
            if not np.isfinite(slopes).all() or longest < _SLOPE_STEP:
                break
            step, standard_errors = self._step(best, slopes, correction, longest)
            if standard_errors > _FAR:  # where the others' paths are not straight
                x[:] = best.x
                last = self.approach(x, width, longest)
                step = (x - best.x)[self.sizes]
            else:
                x[:] = self._moved(best, step)
                is_nearby = point is best and np.abs(step).max() < _NEARBY
                last = self._fit_others(x, is_informed=is_nearby)
            steps += last.iterations + 1
            if settled := standard_errors < last_step:
                break
        unsettled = 0.0 if settled else max(np.abs(np.nan_to_num(slopes)).max(initial=0.0), 2 * tolerance)
        return Outcome(self.fitter.nll(x), max(last.max_gradient, unsettled), steps)

    def point(self, x: Floats) -> Point | None:
        """None where the objective or its information is not finite."""
        others = self._others(x)
        chosen = np.union1d(others, self.sizes)
        nll, gradient = self.fitter.evaluate(x)
        information = self._information(chosen)
        is_size = np.isin(chosen, self.sizes)
        rest, links = information[~is_size][:, ~is_size], information[~is_size][:, is_size]
        width = self._width_of(rest, others)
        root = inverse_factor(rest + _LEAST_CURVATURE * np.eye(others.size))
        if root is None or not math.isfinite(nll + width):
            return None
        paths = np.zeros((self.sizes.size, x.size))
        paths[:, chosen[is_size]], paths[:, others] = np.eye(self.sizes.size), -(links.T @ root) @ root.T
        own = information[is_size][:, is_size] + paths[:, others] @ links
        if self._paths is not None:
            paths[:, others] = self._paths[:, others]
        self._paths = paths
        bends = np.array([self._straighten(path, x, gradient, others, root) for path in paths]).reshape(paths.shape)
        curvature = (paths @ bends.T + bends @ paths.T) / 2
        if not np.isfinite(curvature).all():
            return None
        return Point(x.copy(), nll + width, width, paths, paths @ gradient, curvature, own)

    def _straighten(self, path: Floats, x: Floats, gradient: Floats, others: Ints, root: Floats) -> Floats:
        """Correct in place a path that the information gave, so that the `others` stay at their optimum along it.

        This is the method of conjugate gradients, on the Hessian. Returns the change of the gradient along the path.
        """

        def bend(direction: Floats) -> Floats:
            return (self.fitter.evaluate(x + _PATH_STEP * direction)[1] - gradient) / _PATH_STEP

        found, direction, before = bend(path), np.zeros(x.size), math.inf
        for _ in range(_MOST_PATH_STEPS):
            whitened = (found + _LEAST_CURVATURE * path)[others] @ root
            if not (error := float(whitened @ whitened)) > _PATH_TOLERANCE**2:
                break
            direction[others] = error / before * direction[others] - root @ whitened
            change = bend(direction)
            curvature = direction @ (change + _LEAST_CURVATURE * direction)
            if not (curvature > 0 and np.abs(path + error / curvature * direction).max() < _LONGEST_PATH):
                break
            path += error / curvature * direction
            found, before = found + error / curvature * change, error
        return found

    def width_curvature(self, point: Point) -> Floats:
        """The width's second derivatives by the sizes; NaN if the objective is not finite nearby."""
        slopes, found = self._width_slopes(point), np.full((self.sizes.size,) * 2, np.nan)
        for k, step in enumerate(_CURVATURE_STEP * np.eye(self.sizes.size)):
            x = self._moved(point, step)
            x[self.sizes] = point.x[self.sizes] + step  # even past a bound
            self._fit_others(x)
            if (near := self.point(x)) is not None:
                found[k] = (self._width_slopes(near) - slopes) / _CURVATURE_STEP
        return (found + found.T) / 2

    def _width_slopes(self, point: Point) -> Floats:
        others = self._others(point.x)
        widths = [self._width_at(point.x + _SLOPE_STEP * path, others) for path in point.paths]
        return (np.array(widths) - point.width) / _SLOPE_STEP

    def _width_at(self, x: Floats, others: Ints) -> float:
        self.fitter.nll(x)
        return self._width_of(self._information(others), others)

    def _width_of(self, information: Floats, parameters: Ints) -> float:
        """Each F follows the deviations, as it does where it is solved from catch."""
        f, deviations = np.flatnonzero(self.taped.is_f[parameters]), np.flatnonzero(self.taped.is_deviation[parameters])
        order = np.r_[f, deviations]
        try:
            return float(np.log(np.linalg.cholesky(information[order][:, order]).diagonal()[f.size :]).sum())
        except np.linalg.LinAlgError:
            return math.nan

    def _others(self, x: Floats) -> Ints:
        return np.flatnonzero(self.free & ~self.taped.is_stock_size & (x > self.fitter.lower) & (x < self.fitter.upper))

    def _information(self, chosen: Ints) -> Floats:
        information = self.fitter.information(chosen)
        information[np.diag_indices(chosen.size)] += NO_CURVATURE
        return information

    def _step(self, point: Point, slopes: Floats, correction: Floats, longest: float) -> tuple[Floats, float]:
        """A step within the bounds, and the length of the whole Newton step in standard errors."""
        at, lower, upper = (values[self.sizes] for values in (point.x, self.fitter.lower, self.fitter.upper))
        loose = np.flatnonzero(~(((at <= lower) & (slopes > 0)) | ((at >= upper) & (slopes < 0))))
        information = point.information[loose][:, loose]
        curvatures, axes = np.linalg.eigh((point.curvature + correction)[loose][:, loose])
        curvatures = np.maximum(curvatures, 0.25 * np.diag(axes.T @ information @ axes)) + _LEAST_CURVATURE
        along, step = axes.T @ slopes[loose], np.zeros(at.size)
        step[loose] = -axes @ np.clip(along / curvatures, -longest, longest)
        return np.clip(at + step, lower, upper) - at, math.sqrt((along**2 / curvatures).sum())

    def _moved(self, point: Point, step: Floats) -> Floats:
        return np.where(self.free, np.clip(point.x + step @ point.paths, self.fitter.lower, self.fitter.upper), point.x)


def _secant_update(step: Floats, surprise: Floats) -> Floats:
    """The least symmetric change to a matrix that adds `surprise` to its product with `step` (Powell 1970)."""
    along = step / max(float(step @ step), 1e-300)
    return np.outer(surprise, along) + np.outer(along, surprise) - (surprise @ step) * np.outer(along, along)
