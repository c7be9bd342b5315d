"""The drawings on the manual's page of ideas. Each returns an axes, for draw_figures.py to save."""

import matplotlib.pyplot as plt
from scipy import stats

import sm_recurrent as smr

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#666666"


def censoring():
    """Two patients with the same follow-up, of whom only one shows her second gap whole."""
    _, ax = plt.subplots(figsize=(7.4, 2.6), layout="constrained")
    end = 3.0
    for height, first, second in (1, 0.5, 0.7), (0, 2.5, 2.0):
        seen = min(first + second, end)
        ax.plot([0, first], [height] * 2, color=BLUE, linewidth=3)
        ax.plot([first, seen], [height] * 2, color=ORANGE, linewidth=3)
        ax.plot(first, height, "ko")
        ax.text(first / 2, height + 0.14, "gap 1", color=BLUE, ha="center")
        ax.text((first + seen) / 2, height + 0.14, "gap 2", color=ORANGE, ha="center")
        if first + second < end:
            ax.plot([seen, end], [height] * 2, color=GREY, linewidth=1, zorder=0)
            ax.plot(seen, height, "ko")
        else:
            ax.plot([end, first + second], [height] * 2, ":", color=ORANGE, linewidth=2)
            ax.plot(first + second, height, "o", color="white", markeredgecolor="black")
            ax.text(end + 0.75, height + 0.14, "never seen", color=ORANGE, ha="center")
    ax.axvline(end, color=GREY, linestyle="--", linewidth=1)
    ax.text(end + 0.05, 1.3, "follow-up ends", color=GREY)
    ax.set_yticks([1, 0], ["Short first gap", "Long first gap"])
    ax.set(xlabel="Years since entry (a dot is an event)", xlim=(0, 4.7), ylim=(-0.4, 1.55))
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


def families():
    """Samples of two gaps from three families with the same tau, as ranks."""
    _, axes = plt.subplots(1, 3, figsize=(8.4, 3.2), sharey=True, layout="constrained")
    ties = {"gumbel": "short gaps", "frank": "neither end", "clayton": "long gaps"}
    for ax, (family, where) in zip(axes, ties.items(), strict=True):
        data = smr.simulate(900, smr.DVine([family], tau=0.5), [stats.uniform()] * 2, rng=1)
        ranks = 100 * data["gap"].to_numpy().reshape(-1, 2)
        ax.scatter(*ranks.T, s=4, color=BLUE, linewidths=0)
        ax.set_title(f"{family.capitalize()} ties {where}", fontsize=11)
        ax.set(xlabel="Percentile of gap 1", xlim=(0, 100), ylim=(0, 100), aspect=1)
    axes[0].set_ylabel("Percentile of gap 2")
    return axes[0]


def vine():
    """Four gaps, and above them each edge, with lines to the two that it builds on."""
    _, ax = plt.subplots(figsize=(7.4, 3.5), layout="constrained")
    layers = [
        ("Margins", ["gap 1", "gap 2", "gap 3", "gap 4"]),
        ("Tree 1: neighbours", ["1,2", "2,3", "3,4"]),
        ("Tree 2: two apart,\ngiven the gap between", ["1,3 | 2", "2,4 | 3"]),
        ("Tree 3: three apart,\ngiven the two between", ["1,4 | 2,3"]),
    ]
    for level, (meaning, labels) in enumerate(layers):
        colour = ORANGE if level else BLUE
        box = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": colour}
        ax.text(-1.95, level, meaning, color=colour, va="center")
        for place, label in enumerate(labels):
            x = place + level / 2
            ax.text(x, level, label, ha="center", va="center", fontsize=11, bbox=box)
            if level:
                ax.plot([x - 0.5, x, x + 0.5], [level - 1, level, level - 1], color=GREY)
    ax.set(xlim=(-2, 3.4), ylim=(-0.35, 3.35))
    ax.axis("off")
    return ax
