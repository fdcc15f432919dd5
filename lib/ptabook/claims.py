"""The paper's claims, each with a judge that tests it on our `Evidence`."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from IPython.display import Markdown

import ptapower as pp

from .configurations import MAIN
from .evidence import RECOVERED, Evidence, condition_number, reach, worst_pull
from .stored import PAPER
from .text import num, pct, sig, table

RES, EFF = r"$\ell_\mathrm{res}$", r"$\ell_\mathrm{eff}$"
NPAIR, NN = r"$\ell_\mathrm{Npair}$", r"$\ell_\mathrm{nn}$"
REPRODUCED, CONSISTENT, DIFFERS = OUTCOMES = "reproduced", "consistent", "differs"
#: What counts as no bias, over the true power, and the relative room that "about" leaves.
NEGLIGIBLE, ABOUT = 0.01, 0.1

_ARRAYS, _CLAIMS = PAPER["arrays"], PAPER["claims"]
_THREE = "the uniform, clustered and Fibonacci arrays of 20 pulsars"

#: Our value as text, and the outcome.
Judgement = tuple[str, str]
Judge = Callable[[Evidence], Judgement]


class Claim(NamedTuple):
    """What the paper says, its value as text, and the function that judges it."""

    claim: str
    paper: str
    judge: Judge


class Verdict(NamedTuple):
    """A judged claim. `label` is the target in the book at which it is explained."""

    label: str
    claim: str
    paper: str
    ours: str
    outcome: str


#: The findings by label, in the paper's order.
FINDINGS: dict[str, Claim] = {}
#: The numbers that follow from counting and from the positions alone. They check our arrays.
ARITHMETIC: dict[str, Claim] = {}


def verdicts(evidence: Evidence | None = None, claims: dict[str, Claim] = FINDINGS) -> list[Verdict]:
    """Judge each claim, by default with the paper's settings."""
    evidence = evidence or Evidence()
    return [Verdict(label, each.claim, each.paper, *each.judge(evidence)) for label, each in claims.items()]


def verdict_table(rows: Iterable[Verdict]) -> Markdown:
    """Show verdicts, each linked to its explanation."""
    shown = {DIFFERS: f"**{DIFFERS}**"}
    cells = [(f"[{v.claim}](#{v.label})", v.paper, v.ours, shown.get(v.outcome, v.outcome)) for v in rows]
    return table(("Claim", "Paper", "This book", "Verdict"), cells)


def outcome(reproduced: object = False, consistent: object = False) -> str:
    """Return the best outcome whose condition holds."""
    return REPRODUCED if reproduced else CONSISTENT if consistent else DIFFERS


def listed(values: Iterable[object]) -> str:
    """Join values with commas."""
    return ", ".join(map(str, values))


def tabled(key: str, names: Iterable[str] = RECOVERED) -> list[float]:
    """Return the paper's values of a quantity, by default for the recovered arrays of its Table II."""
    return [_ARRAYS[name][key] for name in names]


def _claim(
    label: str, claim: str, paper: object, group: dict[str, Claim] = FINDINGS
) -> Callable[[Judge], Judge]:
    def register(judge: Judge) -> Judge:
        group[label] = Claim(claim, str(paper), judge)
        return judge

    return register


def _count(ours: int, paper: int) -> Judgement:
    return num(ours), outcome(ours == paper, abs(ours - paper) <= 1)


def _positive_bias(expected: pp.Prediction, l_gwb: int) -> Judgement:
    ours = f"up to {sig(expected.bias.max())} times the truth, for a sky that ends at ℓ = {l_gwb}"
    return ours, outcome((expected.bias > expected.std).any())


@_claim("dense-sensitivity", "With pulsars everywhere, the sensitivity falls at every ℓ", "yes")
def _dense(e: Evidence) -> Judgement:
    rises = np.flatnonzero(np.diff(e.dense) > 0)
    return listed(f"it rises from ℓ = {ell} to {ell + 1}" for ell in rises) or "yes", outcome(not rises.size)


@_claim("grid-convergence", "The Fisher matrix's eigenvalues have converged on the HEALPix grid", "yes")
def _grid(e: Evidence) -> Judgement:
    error = e.pixel_error()
    return f"all within {pct(error)}", outcome(error < ABOUT)


@_claim(
    "harmonic-convergence",
    f"Harmonics up to {RES} give those eigenvalues, and harmonics up to {NPAIR} do not",
    "yes",
)
def _harmonics(e: Evidence) -> Judgement:
    high, low = e.truncation_error(e.high), e.truncation_error(e.low)
    return f"the worst errors are {pct(high)} and {pct(low)}", outcome(high < ABOUT < low)


@_claim("readings", f"{RES} of 34 pulsars", _ARRAYS[MAIN]["l_res"])
def _l_res(e: Evidence) -> Judgement:
    # The convention for matching was chosen after the result was seen, so "consistent" is the best outcome.
    ours = f"{e.l_res(MAIN)}, by a convention that we chose after seeing the result"
    return ours, outcome(consistent=e.l_res(MAIN) == _ARRAYS[MAIN]["l_res"])


@_claim("smooth-sky", "A sky that ends at ℓ = 10 is recovered without bias", "yes")
def _smooth_sky(e: Evidence) -> Judgement:
    worst = max(abs(e.predict(each, 10).bias[:11]).max() for each in e.standard.values())
    return f"bias at most {pct(worst, 1)}", outcome(worst < NEGLIGIBLE)


@_claim("leakage-bias", f"Truncating at {NPAIR} gives a positive bias", "yes")
def _leakage(e: Evidence) -> Judgement:
    return _positive_bias(e.modelled[e.low], e.high)


@_claim("finer-skies", f"How far power above {RES} moves the estimates", "under 1σ")
def _low_pass(e: Evidence) -> Judgement:
    shifts = [abs(e.finest[l_rec].mean - each.mean) / each.std for l_rec, each in e.modelled.items()]
    inner = max(shift[e.below_l_eff].max() for shift in shifts)
    overall = max(shift.max() for shift in shifts)
    return f"{num(inner, 2)}σ below {EFF}; {num(overall, 2)}σ at worst", outcome(overall < 1, inner < 1)


@_claim("leakage-origin", f"The leakage comes from below {RES}", "mostly")
def _origin(e: Evidence) -> Judgement:
    own = e.windows[e.low].sum(axis=1)
    share = (e.modelled[e.low].mean - own).sum() / (e.finest[e.low].mean - own).sum()
    return f"{pct(share)} of it", outcome(share > 0.5)


@_claim("residual-leakage", f"Leakage when truncating at {RES}", "none")
def _no_leakage(e: Evidence) -> Judgement:
    added = e.finest[e.high].mean - e.modelled[e.high].mean
    inner, overall = added[e.below_l_eff].max(), added.max()
    ours = f"{pct(inner, 1)} below {EFF}; {pct(overall, 1)} at worst"
    return ours, outcome(overall < NEGLIGIBLE, inner < NEGLIGIBLE)


@_claim("closed-forms", "The formulas for the mean and variance agree with simulations", "yes")
def _closed_forms(e: Evidence) -> Judgement:
    worst = worst_pull(e.standard, e.modelled, e.response, np.full(e.high + 1, e.simulated_power))
    return f"to {num(worst, 1)} standard errors", outcome(worst < 4)


@_claim(
    "multipoles-gained",
    f"Multipoles that lose their bias by truncating at {RES}",
    f"about {_CLAIMS['extra_multipoles']}",
)
def _gain(e: Evidence) -> Judgement:
    return _count(reach(e.modelled[e.high]) - reach(e.modelled[e.low]), _CLAIMS["extra_multipoles"])


@_claim("negative-bias", f"A negative bias remains above ℓ = {_ARRAYS[MAIN]['l_eff']}", "yes")
def _negative_bias(e: Evidence) -> Judgement:
    expected = e.finest[e.high]
    low = (expected.bias < -expected.std)[_ARRAYS[MAIN]["l_eff"] + 1 :]
    return f"over 1σ at {low.sum()} of {low.size} multipoles", outcome(low.size and low.all())


@_claim("half-power", f"{EFF} of 34 pulsars", f"about {_ARRAYS[MAIN]['l_eff']}")
def _l_eff(e: Evidence) -> Judgement:
    if e.l_eff is None:
        return num(None), DIFFERS
    _, verdict = _count(round(e.l_eff), _ARRAYS[MAIN]["l_eff"])
    return num(e.l_eff, 2), verdict


@_claim("condition-low", f"Condition number of $M$ at {NPAIR}", f"about {_CLAIMS['condition_at_l_npair']}")
def _condition_low(e: Evidence) -> Judgement:
    ours, paper = condition_number(e.windows[e.low]), _CLAIMS["condition_at_l_npair"]
    return num(ours, 2), outcome(round(ours, 1) == paper, abs(ours / paper - 1) < ABOUT)


@_claim("debiasing-leaks", f"Truncated at {NPAIR}, the debiased estimator still leaks", "yes")
def _debiasing_leaks(e: Evidence) -> Judgement:
    left = e.predict(e.debiased(e.low, e.max_bias_condition), e.high)
    return _positive_bias(left, e.high)


@_claim("condition-high", f"Can $M$ be inverted at {RES}?", "no")
def _condition_high(e: Evidence) -> Judgement:
    ours = condition_number(e.windows[e.high])
    singular = ours * np.finfo(float).eps * (e.high + 1) > 1
    return f"its condition number is {sig(ours)}", outcome(singular, ours > e.max_bias_condition)


@_claim(
    "debiasing-works", f"Truncated at {RES}, debiasing helps up to ℓ = {_CLAIMS['debiased_reach']}", "yes"
)
def _debiasing_works(e: Evidence) -> Judgement:
    debiased = e.predict(e.debiased(e.high, e.max_bias_condition), e.response.lmax)
    claimed = slice(_CLAIMS["debiased_reach"] + 1)
    before = abs(e.finest[e.high].bias[claimed]).max()
    after = abs(debiased.bias[claimed]).max()
    return f"bias falls from {pct(before)} to {pct(after, 1)}", outcome(after < NEGLIGIBLE < before)


@_claim("beyond-counting", f"{RES} exceeds {NPAIR}", "for every array")
def _beyond_counting(e: Evidence) -> Judgement:
    above = sum(e.l_res(name) > run.l_npair for name, run in e.runs.items())
    return f"for {above} of {len(e.runs)}", outcome(above == len(e.runs))


@_claim("other-l-res", f"{RES} of {_THREE}", listed(tabled("l_res")))
def _other_l_res(e: Evidence) -> Judgement:
    ours = [e.l_res(name) for name in RECOVERED]
    return listed(ours), outcome(consistent=ours == tabled("l_res"))


@_claim("other-l-eff", f"{EFF} of the same three arrays", listed(tabled("l_eff")))
def _other_l_eff(e: Evidence) -> Judgement:
    ours = [e.runs[name].l_eff for name in RECOVERED]
    return listed(num(x, 2) for x in ours), outcome([round(x) for x in ours] == tabled("l_eff"))


@_claim("order-of-arrays", f"{RES} rises from Fibonacci to uniform to clustered", "yes")
def _order(e: Evidence) -> Judgement:
    uniform, clustered, fibonacci = (e.l_res(name) for name in RECOVERED)
    return listed((fibonacci, uniform, clustered)), outcome(fibonacci < uniform < clustered)


@_claim("order-of-coupling", "Mode coupling rises in the same order", "yes")
def _coupling(e: Evidence) -> Judgement:
    uniform, clustered, fibonacci = (
        pp.mode_coupling(pp.harmonic_response(e.arrays[name], e.runs[name].l_npair)).diagonal(1).mean()
        for name in RECOVERED
    )
    # The measure of coupling is our own choice.
    ours = listed(num(x, 2) for x in (fibonacci, uniform, clustered)) + ", by our own measure"
    return ours, outcome(consistent=fibonacci < uniform < clustered)


@_claim("neighbour-rule", f"{RES}/{NN} in Table II", "about {} to {}".format(*_CLAIMS["ratio_range"]))
def _ratio(e: Evidence) -> Judgement:
    low, high = _CLAIMS["ratio_range"]
    ratios = [e.l_res(name) / e.runs[name].l_nn for name in RECOVERED]
    within = (1 - ABOUT) * low <= min(ratios) and max(ratios) <= (1 + ABOUT) * high
    return f"{num(min(ratios), 2)} to {num(max(ratios), 2)}", outcome(consistent=within)


@_claim("kappa-trade", "A higher κ gives less bias and more variance", "yes")
def _kappa(e: Evidence) -> Judgement:
    first, second = (
        e.predict(pp.standard_estimator(e.response, e.high, max_condition=kappa), e.high)
        for kappa in e.conditions
    )
    traded = ((abs(second.bias) < abs(first.bias)) & (second.std > first.std))[_ARRAYS[MAIN]["l_eff"] :]
    return f"at {traded.sum()} of the {traded.size} multipoles from {EFF} on", outcome(traded.all())


@_claim(
    "mild-debiasing",
    r"Multipoles that lose their bias by debiasing with $\kappa_M = 10$",
    f"about {_CLAIMS['extra_debiased']}",
)
def _mild(e: Evidence) -> Judgement:
    mild = e.predict(e.debiased(e.high, e.mild_bias_condition), e.high)
    return _count(reach(mild) - reach(e.modelled[e.high]), _CLAIMS["extra_debiased"])


@_claim("pair-count", "Pairs of 34 pulsars", _ARRAYS[MAIN]["n_pairs"], ARITHMETIC)
def _pairs(e: Evidence) -> Judgement:
    ours = e.arrays[MAIN].n_pairs
    return str(ours), outcome(ours == _ARRAYS[MAIN]["n_pairs"])


@_claim("eq-3-5", f"{NPAIR} of the five arrays", listed(tabled("l_npair", pp.PAPER_ARRAYS)), ARITHMETIC)
def _counting(e: Evidence) -> Judgement:
    ours = [pp.counting_multipole(e.arrays[name]) for name in pp.PAPER_ARRAYS]
    return listed(ours), outcome(ours == tabled("l_npair", pp.PAPER_ARRAYS))


@_claim("recovery", "Closest pair of the 20-pulsar arrays (°)", listed(tabled("delta_nn_deg")), ARITHMETIC)
def _separations(e: Evidence) -> Judgement:
    # The first of these was used to find its array, so "consistent" is the best outcome.
    ours = [sig(e.arrays[name].delta_nn_deg, 3) for name in RECOVERED]
    return listed(ours), outcome(consistent=list(map(float, ours)) == tabled("delta_nn_deg"))


@_claim("table-2", f"{NN} of the 20-pulsar arrays", listed(tabled("l_nn")), ARITHMETIC)
def _neighbours(e: Evidence) -> Judgement:
    ours = [pp.neighbour_multipole(e.arrays[name]) for name in RECOVERED]
    return listed(ours), outcome(consistent=ours == tabled("l_nn"))


@_claim("mirrored", "Pulsars mirrored to make the clustered array", _CLAIMS["reflected_pulsars"], ARITHMETIC)
def _mirrored(e: Evidence) -> Judgement:
    ours = int(np.sum(e.arrays["uniform-20"].directions[:, 1] < 0))
    return str(ours), outcome(ours == _CLAIMS["reflected_pulsars"])
