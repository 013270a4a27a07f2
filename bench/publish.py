"""The results of a run as a page and a chart for the manual."""

from pathlib import Path

from bench.race import FACTS, JOB_HEADER, JOBS, TARGETS, judged, shares_of_peak

HEAD = """# Benchmark results

Written by `make bench`; [Benchmarks](benchmarks.md) has the machine and the method. Times are
microseconds for one series, or for one row in the case of `read`.

![Speed against the fastest peer](speed.png)
"""


def _time(seconds):
    return f"{1e6 * seconds:,.0f}" if seconds >= 1e-4 else f"{1e6 * seconds:.3g}"


def _markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _chart(rows, path):
    from matplotlib.figure import Figure

    ratios = {
        f"{work} ({peer})": float(ratio.replace(",", ""))
        for work, ours, peer, ratio, *_ in rows
        if ours == "cpu" and TARGETS[work][0].is_charted
    }
    names = sorted(ratios, key=ratios.get)
    figure = Figure(figsize=(8, 0.8 + 0.27 * len(names)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(names, [ratios[name] for name in names], color="#1f6fb2", log=True)
    axes.bar_label(
        bars, [f"{ratios[name]:,.{int(ratios[name] < 10)}f}" for name in names], padding=3
    )
    axes.set(xlabel="times faster than the fastest peer, on one core", xlim=(1, None))
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=90, metadata={"Software": None})


def _all_peers(timings):
    """A row for each work that has several peers."""
    return [
        [
            work,
            ", ".join(f"{peer} {_time(seconds[peer])}" for peer in sorted(peers, key=seconds.get)),
        ]
        for work, seconds in timings.items()
        if work in TARGETS and len(peers := set(TARGETS[work][0].peers) & set(seconds)) > 1
    ]


def write(folder, timings):
    rows = judged(timings)
    timed = [
        [work, ours, _time(timings[work][ours]), peer, _time(timings[work][peer]), *rest]
        for work, ours, peer, *rest in rows
    ]
    header = ["work", "ours", "time", "against", "time", "ratio", "at least", "aim", ""]
    peak, shares = shares_of_peak(timings)
    parts = [HEAD, _markdown(header, timed), "", *(f"- {fact}" for fact in FACTS), ""]
    parts += [_markdown(JOB_HEADER, JOBS.values()), ""]
    parts += [_markdown(["work", "each peer's time"], _all_peers(timings)), ""]
    parts.append(_markdown(["work", f"share of the core's {peak / 1e9:.0f} GFLOP/s"], shares))
    (Path(folder) / "results.md").write_text("\n".join(parts) + "\n")
    _chart(rows, Path(folder) / "speed.png")
