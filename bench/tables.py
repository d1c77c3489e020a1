"""Results as Markdown."""

from collections.abc import Iterable, Sequence
from statistics import median

from bench.results import Line, Result, records
from bench.settings import THREADS

Results = dict[str, Result]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = list(rows)
    lines = [header, ["---"] * len(header), *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if body else ""


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _cells(line: Line) -> list[str]:
    def amount(samples: Sequence[float]) -> str:
        return f"{_number(median(samples))} {line.unit}".strip()

    middle, least, most = line.figure()
    spread = f" ({least:.2f}–{most:.2f})" if most > least else ""
    sign, unit = "≥" if line.speedup else "≤", "×" if line.theirs else f" {line.unit}".rstrip()
    verdicts = [
        f"{sign} {target:g}{unit}: {'met' if line.meets(target) else '**missed**'}" for target in line.targets
    ]
    runs = [str(len(samples)) for samples in (line.ours, line.theirs) if samples]
    return [
        line.work,
        amount(line.ours),
        f"{line.against}: {amount(line.theirs)}" if line.theirs else "",
        f"{middle:.2f}× {'as fast' if line.speedup else 'as much'}{spread}" if line.theirs else "",
        "; ".join(verdicts),
        ", ".join(runs),
        line.note,
    ]


def comparison(results: Results) -> str:
    """Return every line, and the rows that failed."""
    rows = []
    for name, result in results.items():
        rows += map(_cells, result.lines)
        if result.failure:
            rows.append([name, "", "", "", "**failed**", "", result.failure])
    return _table(["work", "fastpoly", "against", "ratio (spread)", "target", "runs", "notes"], rows)


def selection(lines: Iterable[Line]) -> str:
    """Return these lines as users see them: without aims and notes."""
    return _table(["work", "fastpoly", "against", "ratio (spread)"], (_cells(line)[:4] for line in lines))


def headline(lines: Iterable[Line]) -> str:
    """Return just the ratios of these lines."""
    rows = [
        [
            line.work,
            f"{line.figure()[0]:.1f}× {line.against}'s" + f", {line.note}" * line.note.startswith("cut"),
        ]
        for line in lines
        if line.theirs
    ]
    return _table(["on two cores", "speed"], rows)


def setting(results: Results) -> str:
    """Return the hardware, the versions and any shrinking."""
    contexts = [result.context for result in results.values() if result.context]
    sentences = [
        f"Measured on {context['hardware']}, with {context['software']}."
        + f" Sizes are {context['scale']:g} of the full ones." * (context["scale"] != 1)
        for context in contexts
    ]
    return "\n".join(dict.fromkeys(sentences))


def shares(results: Results) -> str:
    """Return each kernel's share of the machine's limits."""
    if not (machines := records(results, "machine")):
        return ""
    bandwidth, peak = machines[0]["bandwidth"], machines[0]["peak"]
    rows = []
    for kernel in records(results, "kernels"):
        moved, done = kernel["bytes"] / kernel["seconds"], kernel["flops"] / kernel["seconds"]
        arithmetic = [_number(done / 1e9), f"{done / peak:.1%}"] if done else ["", ""]
        rows.append([kernel["name"], _number(moved / 1e9), f"{moved / bandwidth:.1%}", *arithmetic])
    table = _table(["kernel", "GB/s", "of the bandwidth", "GFLOP/s", "of the peak"], rows)
    limits = f"The machine moves {bandwidth / 1e9:.1f} GB/s and peaks at {peak / 1e9:.1f} GFLOP/s."
    return f"{limits}\n\n{table}".strip()


def _largest_runs(results: Results) -> list[list[dict]]:
    """Return, for each family of meshes, the stages at its largest size."""
    runs = [result.records["stages"] for result in results.values() if "stages" in result.records]
    return [[stage for stage in stages if stage["cells"] == stages[-1]["cells"]] for stages in runs]


def costs_by_cell(results: Results) -> str:
    """Return the measured time and memory of each stage, for one cell."""
    rows = []
    for stages in _largest_runs(results):
        cells, seconds = stages[0]["cells"], sum(stage["seconds"] for stage in stages)
        title = f"{cells:,} {stages[0]['family']}, {stages[0]['unknowns']:,} unknowns"
        title += f": {_number(1e6 * seconds / cells)} µs a cell"
        for stage in stages:
            memory = (f"{stage[key] / cells:,.0f}" for key in ("held", "peak"))
            rows.append(
                [title * (stage is stages[0]), stage["stage"], f"{stage['seconds'] / seconds:.0%}", *memory]
            )
    header = ["mesh", "stage", "share of the time", "bytes a cell, kept", "bytes a cell, at the peak"]
    return _table(header, rows)


def billion_cells(results: Results) -> str:
    """Return the measured costs, extrapolated in proportion. Only those of tetrahedra grow so."""
    rows = []
    for stages in _largest_runs(results):
        if stages[0]["family"] != "tetrahedra":
            continue
        factor, held, peak = 1e9 / stages[0]["cells"], 0, 0
        for stage in stages:
            peak, held = max(peak, held + stage["peak"]), held + stage["held"]
        core_hours = THREADS * factor * sum(stage["seconds"] for stage in stages) / 3600
        figures = (factor * stages[0]["unknowns"] / 1e9, factor * peak / 1e12, core_hours)
        rows.append([stages[0]["family"], *(_number(float(f"{figure:.2g}")) for figure in figures)])
    return _table(["a billion", "unknowns, billions", "estimated memory, TB", "estimated core-hours"], rows)
