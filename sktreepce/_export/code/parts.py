"""Describe each kind of model and part, as a function of the estimator's inputs."""

import numpy as np

from ..._gaussian_process.process import Member, Process
from ..._gaussian_process.radial import MAX_LOG_AMPLITUDE
from ..._model.boundary import LEAST_CHANCE, N_TRENDS, Boundary, Formula, Profile
from ..._model.box_sum import BoxSum
from ..._model.field import Field
from ..._model.link import NO_LINK, Link
from ..._model.mixture import Expert, Mixture
from ..._model.network import Committee
from ..._model.outcome import Outcome
from ..._polynomials.warps import Warp
from .boxes import Boxes
from .program import Program, clipped, number, shifted

_OF_POINT = "(z: Values) -> float"
# Loops over so many neighbouring numbers let a compiler use vector instructions.
_LANES = 8


class Parts:
    """Adds models to a program. ``holds_runs`` tells if one needs the runs' inputs."""

    def __init__(self, program: Program) -> None:
        self._program, self._boxes, self.holds_runs = program, Boxes(program), False

    def close(self) -> None:
        """Finish the tables that the parts share."""
        self._boxes.close()

    def value(self, model: object, z: str = "z") -> str:
        """Return the expression of a model of one output, or of a chance."""
        match model:
            case BoxSum():
                return self._boxes.call(model, z)
            case Mixture():
                return f"{self._mixture(model)}({z})"
            case Process():
                return f"{self._process(model)}({z})"
            case Outcome():
                return f"{self._outcome(model)}({z})"
        raise TypeError(f"{type(model).__name__} has no description as code.")

    def field(self, field: Field) -> str:
        """Return a function that writes the outputs into ``y``, from ``first`` on."""
        (mean, units, loadings, floor, _), table = field.decoder, self._program.table
        count, size = loadings.shape
        body = [f"c = scratch({count})"]
        body += [
            f"c[{k}] = {self.value(own)}" for k, own in enumerate(field.components)
        ]
        body += [f"c[{k}] += {self.value(own)}" for k, own in field.processes]
        body += [f"{self._committee(field.committee)}(z, c)"] if field.committee else []
        padded = np.pad(loadings * units, [(0, 0), (0, -size % _LANES)])
        blocks = table("loadings", padded.reshape(count, -1, _LANES).swapaxes(0, 1))
        value = f"{table('means', mean)}[i + j] + sums[j]"
        if field.decoder.has_floor:
            value = f"clip({value}, {table('floors', floor)}[i + j], inf)"
        body.append(f"""
            for i in range(0, {size}, {_LANES}):
                sums = [0.0] * {_LANES}
                for k in range({count}):
                    for j in range({_LANES}):
                        sums[j] += c[k] * {blocks}[{count} * i + {_LANES} * k + j]
                for j in range({_LANES}):
                    if i + j < {size}:
                        y[first + i + j] = {value}""")
        signature = "(z: Values, y: Results, first: int) -> None"
        return self._program.function(
            "field", signature, "Decode the components.", body
        )

    def _mixture(self, model: Mixture) -> str:
        used = sorted({k for branch in model.branches for k, _ in branch.path})
        body = [f"above_{k} = {self._chance_above(model.gates[k])}" for k in used]
        body.append("total = 0.0")
        for expert, path, weight in model.branches:
            sides = [f"above_{k}" if up else f"(1.0 - above_{k})" for k, up in path]
            name = self._expert(expert, len(model.marginals))
            body.append(f"""
                weight = {" * ".join([number(weight), *sides])}
                if weight != 0.0:
                    total += weight * {name}(z)""")
        for value, sign, _, snap, edge in model.plateaus:
            rests = f"{number(sign)} * (total - {number(value)}) <= {number(snap)}"
            rests += f" or {self._chance_above(edge)} == 0.0" if edge else ""
            body.append(f"if {rests}:\n    total = {number(value)}")
        about = "Weigh each expert by the chance of its regime."
        return self._program.function(
            "regimes", _OF_POINT, about, [*body, "return total"]
        )

    def _expert(self, expert: Expert, d: int) -> str:
        body = []
        if expert.formulas:
            body.append(f"v = scratch({d + len(expert.formulas)})")
            body.append(f"for j in range({d}):\n    v[j] = z[j]")
        for k, own in enumerate(expert.formulas, d):
            name = (
                self._profile(own) if isinstance(own, Profile) else self._formula(own)
            )
            body.append(f"v[{k}] = {name}(z)")
        body.append(f"t = {self.value(expert.model, 'v' if expert.formulas else 'z')}")
        body.append(f"return {_unlinked(expert.link)}")
        return self._program.function("expert", _OF_POINT, "One regime's output.", body)

    def _terms(self, formula: Formula) -> list[str]:
        """Return the lines that fill ``t`` with a formula's terms, and sum them."""
        axes, n, body = formula.axes, len(formula.coef), []
        for k in np.flatnonzero(formula.powers.any(axis=0)):
            x = clipped(f"z[{axes.inputs[k]}]", axes.low[k], axes.high[k])
            x = f"log({x})" if axes.is_log[k] else x
            body.append(f"u_{k} = {shifted(x, axes.center[k], axes.spread[k])}")
        body.append(f"t = scratch({n})")
        for i, powers in enumerate(formula.powers.tolist()):
            factors = [f"u_{k}" for k, power in enumerate(powers) for _ in range(power)]
            body.append(f"t[{i}] = {' * '.join(factors) or '1.0'}")
        body.append(f"""
            total = 0.0
            for i in range({n}):
                total += {self._program.table("weights", formula.coef)}[i] * t[i]""")
        return body

    def _formula(self, formula: Formula) -> str:
        body = [*self._terms(formula), "return total"]
        return self._program.function(
            "formula", _OF_POINT, "A sparse polynomial.", body
        )

    def _score(self, boundary: Boundary) -> str:
        n = len(boundary.covariance)
        covariance = self._program.table("covariance", boundary.covariance)
        rest = f"""
            variance = 0.0
            for i in range({n}):
                row = 0.0
                for j in range({n}):
                    row += {covariance}[{n} * i + j] * t[j]
                variance += row * t[i]
            return total / sqrt(fabs(variance) + {number(boundary.noise or 1e-300)})"""
        about = "How many standard deviations the point lies above a boundary."
        body = [*self._terms(boundary.formula), rest]
        return self._program.function("boundary", _OF_POINT, about, body)

    def _chance_above(self, boundary: Boundary) -> str:
        chance = f"normal_cdf({self._score(boundary)}(z))"
        return clipped(shifted(chance, LEAST_CHANCE, 1 - 2 * LEAST_CHANCE), 0, 1)

    def _profile(self, profile: Profile) -> str:
        below, above = map(number, profile.chords(np.array([-1.0, 1.0])))
        formula = f"{self._formula(profile.formula)}(z) - {number(profile.start)}"
        coef = self._program.table("waves", profile.coef)
        body = f"""
            phase = {number(profile.rate)} * ({formula})
            inside = clip(phase, 0.0, {np.pi!r})
            total = {below} if phase < 0.0 else {above}
            total *= clip(phase - inside, -1.0, 1.0)
            term = 1.0
            for k in range({N_TRENDS}):
                term *= inside - {np.pi / 2!r}
                total += {coef}[k] * term
            first = cos(inside)
            last = 1.0
            term = first
            for k in range({N_TRENDS}, {len(profile.coef)}):
                total += {coef}[k] * term
                wave = 2.0 * first * term - last
                last = term
                term = wave
            return total"""
        about = "A cubic and a cosine series along a formula."
        return self._program.function("profile", _OF_POINT, about, [body])

    def _outcome(self, model: Outcome) -> str:
        body, total = ["total = 0.0"], sum(union.weight for union in model.unions)
        for faces, leak, is_high, weight in model.unions:
            body += [f"inside = {number(leak)}", f"outside = {number(1 - leak)}"]
            for face in faces:
                # Each of the two keeps its digits when it is small.
                body.append(f"""
                    score = {self._score(face)}(z)
                    inside += outside * normal_cdf(score)
                    outside *= normal_cdf(-score)""")
            chance = f"{'inside' if is_high else 'outside'} / (inside + outside)"
            body.append(f"total += {number(weight / total)} * {chance}")
        about = "The chance of the second outcome."
        return self._program.function(
            "outcome", _OF_POINT, about, [*body, "return total"]
        )

    def _process(self, process: Process) -> str:
        self.holds_runs, (inputs, warps, ends) = True, process.frame
        d, n_terms = process.members[0].kernel.warps.shape
        body = [f"v = scratch({max(d * (n_terms - 1), 1)})"]
        for k, (j, warp, own) in enumerate(zip(inputs, warps, ends.T, strict=True)):
            low, high = warp.forward(own)
            x = _warped(clipped(f"z[{j}]", *own), warp)
            body.append(f"v[{k}] = 2.0 * ({shifted(x, low, high - low)}) - 1.0")
        # The positions are followed by their Legendre polynomials, degree by degree.
        body.append(f"""
            for k in range(1, {n_terms - 1}):
                share = k / (k + 1.0)
                for j in range({d}):
                    last = v[{d} * (k - 2) + j] if k > 1 else 1.0
                    p = v[j] * v[{d} * (k - 1) + j]
                    v[{d} * k + j] = p + share * (p - last)""")
        total = " + ".join(f"{self._member(own)}(v)" for own in process.members)
        scale = process.scale / len(process.members)
        body.append(f"return {number(process.offset)} + {number(scale)} * ({total})")
        about = "The mean of some Gaussian processes."
        return self._program.function("process", _OF_POINT, about, body)

    def _member(self, member: Member) -> str:
        (kernel, level, centres, weights), table = member, self._program.table
        (d, n_terms), (n_units, n_more) = kernel.warps.shape, kernel.second.shape
        embedded, size = kernel.embed(centres), d + n_more
        amplitude, extra = table("amplitude", kernel.amplitude), -len(weights) % _LANES
        warps = table("warps", kernel.warps.T)
        body = [
            f"""
            u = [0.0] * {size}
            log_a = 0.0
            for j in range({d}):
                u[j] = {warps}[j]
                log_a += {amplitude}[j] * z[j] + {amplitude}[{d} + j] * z[{d} + j]
            for k in range({n_terms - 1}):
                for j in range({d}):
                    u[j] += {warps}[{d} * (k + 1) + j] * z[{d} * k + j]"""
        ]
        if n_units:
            second = table("second", kernel.second)
            body.append(f"""
                for i in range({n_units}):
                    unit = {table("bias", kernel.bias)}[i]
                    for j in range({d}):
                        unit += {table("first", kernel.first.T)}[{d} * i + j] * z[j]
                    unit = tanh(unit)
                    log_a += {amplitude}[{2 * d} + i] * unit
                    for j in range({n_more}):
                        u[{d} + j] += {second}[{n_more} * i + j] * unit""")
        padded = np.pad(embedded.u, [(0, extra), (0, 0)]).reshape(-1, _LANES, size)
        places = table("centres", padded.swapaxes(1, 2))
        factors = table("weights", np.pad(weights * embedded.a, (0, extra)))
        # Written out, so that the loop over the centres is the innermost.
        gaps = [
            f"u[{j}] - {places}[{size} * i + {_LANES * j} + k]" for j in range(size)
        ]
        line = "\n" + " " * 20
        squares = "".join(f"{line}gap = {own}{line}square += gap * gap" for own in gaps)
        polynomial = number(kernel.polynomial[-1])
        for coefficient in kernel.polynomial[-2::-1]:
            polynomial = f"({polynomial}) * s[k] + {number(coefficient)}"
        most = number(MAX_LOG_AMPLITUDE)
        body.append(f"""
            s = scratch({_LANES})
            decays = scratch({_LANES})
            sums = [0.0] * {_LANES}
            for i in range(0, {len(weights) + extra}, {_LANES}):
                for k in range({_LANES}):
                    square = 0.0{squares}
                    s[k] = square
                for k in range({_LANES}):
                    s[k] = sqrt(s[k])
                for k in range({_LANES}):
                    decays[k] = exp(-s[k])
                for k in range({_LANES}):
                    sums[k] += {factors}[i + k] * ({polynomial}) * decays[k]
            total = 0.0
            for k in range({_LANES}):
                total += sums[k]
            return {number(level)} + exp({most} * tanh(log_a / {most})) * total""")
        about = "A sum of radial kernels, each centred on a run."
        return self._program.function("kernels", _OF_POINT, about, body)

    def _committee(self, committee: Committee) -> str:
        (marginals, centre, spread, networks), body = committee, []
        body.append(f"v = scratch({len(marginals)})")
        for j, own in enumerate(marginals):
            x = _warped(f"z[{j}]", own.warp)
            body.append(f"v[{j}] = {shifted(x, centre[j], spread[j])}")
        layers = [("v", "hidden", "tanh(t[i])"), ("hidden", "last", "tanh(t[i])")]
        layers.append(("last", "c", f"c[i] + t[i] / {number(len(networks))}"))
        body.append(f"t = scratch({max(map(len, networks[0][1::2]))})")
        body += [
            f"{name} = scratch({len(networks[0][k])})"
            for name, k in (("hidden", 1), ("last", 3))
        ]
        for network in networks:
            for (source, target, value), weights, bias in zip(
                layers, network[::2], network[1::2], strict=True
            ):
                body.append(
                    self._layer(source, f"{target}[i] = {value}", weights, bias)
                )
        about = "Add the mean of some networks to the components."
        return self._program.function(
            "networks", "(z: Values, c: Results) -> None", about, body
        )

    def _layer(
        self, source: str, store: str, weights: np.ndarray, bias: np.ndarray
    ) -> str:
        (n_in, n_out), table = weights.shape, self._program.table
        return f"""
            for i in range({n_out}):
                t[i] = {table("bias", bias)}[i]
            for j in range({n_in}):
                for i in range({n_out}):
                    t[i] += {table("layer", weights)}[{n_out} * j + i] * {source}[j]
            for i in range({n_out}):
                {store}"""


def _warped(text: str, warp: Warp) -> str:
    if warp.is_identity:
        return text
    inner = shifted(text, warp.center, warp.scale)
    return "asinh(" * warp.depth + inner + ")" * warp.depth


def _unlinked(link: Link) -> str:
    """Write `Link.inverse` of ``t``."""
    if link == NO_LINK:
        return "t"
    t = clipped("t", link.low, link.high)
    excess = f"pow({t}, {number(1 / link.power)})" if link.power else f"exp({t})"
    return f"{number(link.origin)} + {number(link.unit)} * {excess}"
