"""Tables as Markdown and LaTeX."""

import math

import pandas as pd

from reproduce import studies
from reproduce.paper.tables.grid import PAPER_REPS
from reproduce.paper.tables.summary import projection

HEADINGS = {
    "bias": "Bias",
    "median_bias": "Median bias",
    "avg_se": "Average SE",
    "sd_accuracy": "SD accuracy",
    "rmse": "RMSE",
    "coverage": "Coverage",
}
LEARNERS = {
    "stack": "the default stack",
    "gam": "additive GAMs",
    "interacted": "additive GAMs but for interactions in the propensity",
    "signed": "the default stack, except that ds may fit a negative strength",
}
NOTE = (
    "Monte Carlo errors are in parentheses. SD accuracy is the average SE over the SD of the "
    "estimates. Published figures are from Dong, Liu, Tang, Liu, Xu and Wang; "
    "docs/reference/results.md states the rule behind the verdicts."
)
Lines = list[list[str]]


def markdown(rows: pd.DataFrame) -> str:
    panels = [f"{_title(part)}\n\n{_pipes(_lines(part))}" for _, part in rows.groupby("panel")]
    return "\n".join([f"# Table {rows['table'].iloc[0]}\n", *panels, f"{NOTE}\n"])


def latex(rows: pd.DataFrame) -> str:
    panels = (_latex(part) for _, part in rows.groupby("panel"))
    return "% Needs the packages booktabs and graphicx.\n" + "".join(panels)


def _latex(rows: pd.DataFrame) -> str:
    def typeset(cell: str) -> str:
        is_number = cell.lstrip("-")[:1].isdigit()
        return cell.replace("-", "$-$") if is_number else cell

    header, *body = (" & ".join(map(typeset, line)) + r" \\" for line in _lines(rows))
    caption = f"Table {rows['table'].iloc[0]}. {_title(rows)} {NOTE}".replace("%", r"\%")
    lines = [
        r"\begin{table}",
        rf"\caption{{{caption}}}",
        r"\resizebox{\linewidth}{!}{%",
        rf"\begin{{tabular}}{{rll{'r' * (len(HEADINGS) + 1)}l}}",
        r"\toprule",
        header,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def cost_markdown(cost: pd.DataFrame) -> str:
    lines = [["Table", "n", "Replicates", "CPU seconds each", f"CPU-hours for {PAPER_REPS:,}"]]
    for table, n, count, seconds, hours in cost.itertuples(index=False):
        lines.append([table, str(n), str(count), _number(seconds), _number(hours)])
    method = "A replicate's time covers drawing its sample and fitting all its table's methods."
    return f"# Cost of the simulation study\n\n{projection(cost)} {method}\n\n{_pipes(lines)}"


def _title(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    learners = LEARNERS[first["learners"]]
    title = f"The {first['design']} design, with nuisances fitted by {learners}"
    if pd.notna(first["dichotomize"]):
        title += f" and the instrument dichotomized at its {first['dichotomize']:.0%} quantile"
    return title + "."


def _lines(rows: pd.DataFrame) -> Lines:
    """The header, then each of our rows with the published one under it."""
    lines = [["n", "Method", "Source", "Replicates", *HEADINGS.values(), "Verdict"]]
    for _, row in rows.iterrows():
        count = f"{row['replicates']}" + (f" + {row['failed']} failed" if row["failed"] else "")
        ours = [_with_error(row, measure) for measure in HEADINGS]
        theirs = [_with_error(row, f"published_{measure}") for measure in HEADINGS]
        lines.append([str(row["n"]), row["method"], "nbiv", count, *ours, row["verdict"]])
        lines.append(["", "", "published", str(PAPER_REPS), *theirs, ""])
    return lines


def _with_error(row: pd.Series, measure: str) -> str:
    error = _number(row.get(f"{measure}_error", math.nan))
    return _number(row[measure]) + (f" ({error})" if error else "")


def _number(value: float) -> str:
    if math.isnan(value):
        return ""
    if abs(value) < 100:
        return f"{value:z.3f}"
    return f"{value:.0f}" if abs(value) < 1e9 else f"{value:.1e}"


def _pipes(lines: Lines) -> str:
    header, *body = lines
    return studies.markdown(pd.DataFrame(body, columns=header)) + "\n"
