"""The paper's quantitative claims, each set beside our own computation of it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import ptapower as pp

from .configurations import configurations
from .stored import PAPER
from .text import num, pct, sig

RES, EFF = r"$\ell_\mathrm{res}$", r"$\ell_\mathrm{eff}$"
NPAIR, NN = r"$\ell_\mathrm{Npair}$", r"$\ell_\mathrm{nn}$"


class Verdict(NamedTuple):
    """One claim, the page that tests it, the two values as text, and whether they agree."""

    claim: str
    page: str
    paper: str
    ours: str
    holds: bool


def verdicts() -> list[Verdict]:
    """Test every claim. The front page states the rules that turn two values into a verdict."""
    return [*_headline(), *_recovery(), *_fisher(), *_other_arrays()]


def _headline() -> Iterator[Verdict]:
    paper, ours = PAPER["arrays"]["uniform-34"], configurations()["uniform-34"]
    for claim, page, key, shown in (
        ("Pairs of the 34 pulsars", "modes", "n_pairs", num(ours.n_pairs)),
        (f"The customary cut {NPAIR}", "modes", "l_npair", num(ours.l_npair)),
        (f"The cut that is enough, {RES}", "modes", "l_res", f"[{ours.l_res}](#readings)"),
        (f"The trusted range {EFF}", "demonstrations", "l_eff", num(ours.l_eff, 2)),
    ):
        yield Verdict(claim, page, str(paper[key]), shown, round(getattr(ours, key)) == paper[key])


def _reach(prediction: pp.Prediction) -> int:
    """Return the ℓ up to which every bias is within one standard deviation."""
    return int(np.argmax(abs(prediction.bias) > prediction.std)) - 1


def _recovery() -> Iterator[Verdict]:
    paper, claims = PAPER["arrays"]["uniform-34"], PAPER["claims"]
    response = pp.harmonic_response(pp.named_array("uniform-34"), 250)
    low, high = cuts = paper["l_npair"], paper["l_res"]
    standard = {cut: pp.standard_estimator(response, cut) for cut in cuts}
    flat = {
        (cut, top): standard[cut].predict(response, np.ones(top + 1))
        for cut in cuts
        for top in (10, high, 250)
    }

    def row(claim: str, paper: object, ours: str, holds: object, page: str = "demonstrations") -> Verdict:
        return Verdict(claim, page, str(paper), ours, bool(holds))

    worst = max(abs(flat[cut, 10].bias[:11]).max() for cut in cuts)
    yield row(r"Bias for a sky that ends at $\ell = 10$", "none", f"at most {pct(worst, 1)}", worst < 0.01)
    for cut, name, claimed in ((low, NPAIR, True), (high, RES, False)):
        excess = flat[cut, high].bias.max()
        ours = f"up to {sig(excess)} times the truth" if excess > 0.01 else "under 1%"
        yield row(
            f"False power with the cut at {name}",
            "some" if claimed else "none",
            ours,
            (excess > 0.01) == claimed,
        )
    shift = max(
        (abs(flat[c, 250].mean - flat[c, high].mean) / flat[c, high].std)[: low + 1].max() for c in cuts
    )
    yield row(f"Effect of the sky above {RES}", "under 1σ", f"{num(shift, 2)}σ", shift < 1)
    extra, claimed_extra = _reach(flat[high, high]) - _reach(flat[low, high]), claims["extra_multipoles"]
    yield row(
        f"Multipoles gained by the cut at {RES}",
        f"about {claimed_extra}",
        num(extra),
        abs(extra - claimed_extra) <= 1,
    )

    small, large = (np.linalg.cond(standard[cut].windows(response.truncated(cut))) for cut in cuts)
    near = abs(small / claims["condition_at_l_npair"] - 1) < 0.1
    yield row(
        f"Condition number of $M$ at {NPAIR}", f"about {claims['condition_at_l_npair']}", num(small, 2), near
    )
    yield row(f"Condition number of $M$ at {RES}", "not invertible", sig(large), large > 1e13)

    sky, last = np.ones(high + 1), claims["debiased_reach"]
    left = abs(pp.debiased_estimator(response, high).predict(response, sky).bias[: last + 1]).max()
    yield row(
        rf"Bias after debiasing, to $\ell = {last}$",
        "removed",
        f"under {pct(max(left, 1e-3), 1)}",
        left < 0.01,
    )
    gentle = pp.debiased_estimator(response, high, max_bias_condition=10).predict(response, sky)
    extra, claimed_extra = _reach(gentle) - _reach(flat[high, high]), claims["extra_debiased"]
    claim = r"Multipoles gained by debiasing with $\kappa_M = 10$"
    yield row(claim, f"about {claimed_extra}", num(extra), abs(extra - claimed_extra) <= 1, "condition")

    first, second = (
        pp.standard_estimator(response, high, max_condition=k).predict(response, sky) for k in (1e10, 1e15)
    )
    bias, variance = second.bias[last] / first.bias[last], (second.std[last] / first.std[last]) ** 2
    yield row(
        r"From $\kappa = 10^{10}$ to $10^{15}$",
        "less bias, more variance",
        rf"×{num(bias, 2)} and ×{num(variance, 1)}, at $\ell = {last}$",
        bias < 1 < variance,
        "condition",
    )


def _fisher() -> Iterator[Verdict]:
    dense = pp.dense_fisher(20)
    rises = np.flatnonzero(np.diff(dense) > 0)
    ours = ", ".join(f"$F_{ell + 1}/F_{ell}$ = {num(dense[ell + 1] / dense[ell], 2)}" for ell in rises)
    yield Verdict(r"$F_\ell$ of a dense array", "dense", "always falls", ours or "always falls", not ours)
    array = pp.named_array("uniform-34")
    exact = pp.resolution_scan(array).l_res
    same = exact == configurations()["uniform-34"].l_res
    yield Verdict(f"{RES} without pixels", "differences", "nside 32 has converged", num(exact), same)


def _other_arrays() -> Iterator[Verdict]:
    runs = configurations()
    names = pp.PAPER_ARRAYS[1:]
    for label, key, decimals in (
        (NPAIR, "l_npair", 0),
        (RES, "l_res", 0),
        (EFF, "l_eff", 2),
        (r"$\delta_\mathrm{nn}$ (°)", "delta_nn_deg", 2),
        (NN, "l_nn", 0),
        (f"{RES}/{NN}", "ratio", 2),
    ):
        paper = [PAPER["arrays"][name][key] for name in names]
        ours = [runs[n].l_res / runs[n].l_nn if key == "ratio" else getattr(runs[n], key) for n in names]
        digits = [len(str(value).partition(".")[2]) for value in paper]
        # uniform-40 is a stand-in, so it is shown but has no vote.
        holds = all(round(a, d) == b for a, b, d in zip(ours[:-1], paper, digits, strict=False))
        shown = ([str(value) for value in paper], [num(value, decimals) for value in ours])
        cells = [f"{', '.join(values[:-1])} ({values[-1]})" for values in shown]
        yield Verdict(f"{label} of the other arrays", "configurations", cells[0], cells[1], holds)

    above = sum(run.l_res > run.l_npair for run in runs.values())
    yield Verdict(
        f"{RES} exceeds {NPAIR}", "configurations", "always", f"{above} of {len(runs)}", above == len(runs)
    )
    low, high = PAPER["claims"]["ratio_range"]
    ratios = [run.l_res / run.l_nn for run in runs.values()]
    span = f"{num(min(ratios), 1)} to {num(max(ratios), 1)}"
    within = 0.9 * low <= min(ratios) and max(ratios) <= 1.1 * high
    yield Verdict(f"{RES}/{NN} of all five arrays", "configurations", f"about {low} to {high}", span, within)
    moved = int(np.sum(pp.named_array("uniform-20").directions[:, 1] < 0))
    paper_moved = PAPER["claims"]["reflected_pulsars"]
    yield Verdict(
        "Pulsars mirrored to cluster", "differences", str(paper_moved), num(moved), moved == paper_moved
    )
