"""The README's picture, and the plots that lead the pages."""

import math

from .pictures import BLUE, GREY, ORANGE, SKY, dots, panels


def _named(rows):
    return {next(iter(row.values())): row for row in rows}


def against_peers(molecules, shared_matrices, spin_chains, wide_extrapolation, paired_molecules):
    """Our error as a share of the peer's, with a tie and a loss beside the gains."""
    exact, wide = _named(molecules + shared_matrices + spin_chains), _named(wide_extrapolation)

    def error_ratio(name):
        return 1 / math.sqrt(float(exact[name]["Stock / ours"]))

    groups = {
        "Without noise, against Qiskit's BackendEstimatorV2": {
            "Water molecule, 14 qubits": error_ratio("H2O"),
            "2-D Laplacian matrix, 10 qubits": error_ratio("2-D Laplacian"),
            "Ising chain, 12 qubits": error_ratio("Ising"),
        },
        "Level 2 under simulated noise, against IBM Runtime's extrapolation": {
            "LiH, conserved particle number, 8 qubits": 1
            / float(_named(paired_molecules)["LiH paired, Guadalupe"]["Gain, level 2"]),
            "Heisenberg energy, 102 qubits": wide["Heisenberg energy, 102"]["Ratio"],
            "Each spin of an Ising chain, 120 qubits": wide["Ising Z, 120"]["Ratio"],
            "Heisenberg energy, 60 qubits, 3 faulty": wide["Heisenberg energy, 60, bad qubits"][
                "Ratio"
            ],
        },
    }
    figure, (axes,) = panels(height=3.8)
    place, ticks = 0, {}
    for title, ratios in groups.items():
        axes.text(0, place + 0.1, title, weight="bold", va="center")
        for label, ratio in ratios.items():
            place, percent = place + 1, 100 * float(ratio)
            ticks[place] = label
            peer = axes.barh(place, 100, 0.8, color="0.85")
            ours = axes.barh(place, percent, 0.45, color=BLUE)
            axes.text(percent + 1, place, f"{percent:.0f}%", va="center")
        place += 1.3
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set(xticks=[], ylim=(place - 0.7, -0.5))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.suptitle("Error at the same number of shots: shorter is better", size="x-large")
    labels = ["The other tool's error (100%)", "The error of XBMEstimator"]
    figure.legend([peer, ours], labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def estimator_variances(molecules, shared_matrices, spin_chains):
    """The shots that each estimator needs for one error, as a multiple of ours."""
    rows = [
        {
            "Observable": f"{row['Observable']} ({row['Qubits']} qubits)",
            **{key: float(row[key]) / float(row["Ours"]) for key in ("Stock", "Unshared", "Ours")},
        }
        for row in molecules + shared_matrices + spin_chains
        if row["Stock"]
    ]
    figure, (axes,) = panels()
    colours = {"Stock": ORANGE, "Unshared": SKY, "Ours": BLUE}
    dots(axes, rows, colours, "Shots needed for the same error, as a multiple of ours")
    return figure


def wide_errors(wide_extrapolation):
    """What each extrapolation leaves of the error."""
    colours = {"Not extrapolated": GREY, "Runtime's method": ORANGE, "Ours": BLUE}
    rows = [
        {
            "Observable, qubits": row["Observable, qubits"],
            **{key: row[key] / row["Not extrapolated"] for key in colours},
        }
        for row in wide_extrapolation
        if "Ours" in row
    ]
    figure, (axes,) = panels(height=4.2)
    dots(axes, rows, colours, "RMS error at equal shots, over the error before extrapolation")
    return figure


def billed_time(billed_seconds):
    """Seconds on the meter."""
    figure, (axes,) = panels(height=1.9)
    dots(axes, billed_seconds, {"Runtime": ORANGE, "Ours": BLUE}, "Billed seconds to equal error")
    return figure


def mps_errors(error_against_gates):
    """The energy's error against the CNOTs, for each chain and kind of circuit."""
    figure, all_axes = panels(3, height=3.2)
    kinds = {"Peer": ORANGE, "Brick wall": SKY, "Staircase": BLUE}
    for axes, chain in zip(all_axes, ("Heisenberg", "Ising", "Schwinger"), strict=True):
        for (kind, colour), marker in zip(kinds.items(), "^vo", strict=True):
            rows = [row for row in error_against_gates if row["Circuit"].startswith(kind)]
            gates, errors = ([row[key] for row in rows] for key in (f"{chain}: CNOTs", chain))
            label = kind.replace("Peer", "mps-to-circuit")
            axes.semilogy(gates, errors, marker=marker, color=colour, label=label)
        axes.set(title=f"{chain}, 12 sites", xlabel="CNOTs")
        axes.spines[["top", "right"]].set_visible(False)
    all_axes[0].set_ylabel("Relative error of the energy")
    handles = all_axes[0].get_lines()
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def distilled_errors(chain_accuracy):
    """Wide states: the error before and after, beside extrapolation's."""
    figure, (axes,) = panels()
    colours = {"Raw": GREY, "Level 2": ORANGE, "Distilled": BLUE}
    dots(axes, chain_accuracy, colours, "RMS error of local observables, at 100,000 shots")
    return figure


PLOTS = [against_peers, estimator_variances, wide_errors, billed_time, mps_errors, distilled_errors]
