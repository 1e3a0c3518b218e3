import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure

import nbiv
from nbiv import report
from nbiv.report import rerun
from nbiv.report.first_stage import adjusted_means
from nbiv.report.forest import Row, forest
from nbiv.report.style import render
from nbiv.text import rounded

FRAME = nbiv.simulation.design("additive").sample(600, seed=0)
STUDY = nbiv.Study(FRAME, "y", "d", "z", ["x1", "x4"])


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.plots, self.links = set(), {}, [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            self.plots.append(svg_text(base64.b64decode(self.links[-1].partition(",")[2])))

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.lasttag, []).append(data)


def svg_text(data):
    elements = ElementTree.fromstring(data).iter("{http://www.w3.org/2000/svg}text")
    return "\n".join(element.text or "" for element in elements)


@pytest.fixture
def page_of(tmp_path):
    def write(result, **options):
        report.write_report(result, tmp_path / "page.html", **options)
        return Page(tmp_path / "page.html")

    return write


@pytest.fixture(scope="module")
def fit():
    return nbiv.estimate(STUDY, learners=["glm", "mean"], repeats=2)


def test_a_comparison_page_is_whole_and_can_be_rerun(page_of):
    result = nbiv.compare(STUDY, "glm", folds=3, repeats=2, level=0.9, seed=4, dichotomize=0.3)
    page = page_of(result, notice="Synthetic data", groups="x1")
    assert page.texts["p"][0] == "Synthetic data"
    assert len(page.plots) == 7  # a lone learner has no weights to draw
    assert all(link.startswith("data:") for link in page.links)
    assert set(map(rounded, result.table["estimate"], result.table["se"])) <= set(page.texts["td"])
    assert "x1 (p = " in page.plots[5]
    assert "x4" not in page.plots[5]
    scope = {"frame": FRAME}
    exec(page.texts["pre"][0], scope)
    pd.testing.assert_frame_equal(scope["result"].table, result.table)


@pytest.mark.parametrize("na", [np.array([-9, 99]), [np.int64(-9), {"x4": pd.Series([99])}]])
def test_the_code_runs_when_the_arguments_were_arrays(na):
    frame = FRAME.assign(x4=np.r_[-9, 99, FRAME["x4"][2:]])
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z", np.array(["x1", "x4"]), na=na), "2sls")
    scope = {"frame": frame}
    exec(rerun.code(fit), scope)
    assert (scope["result"].n, scope["result"].estimate) == (598, fit.estimate)


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text(page_of):
    names = {"y": "$cost_$ <b>&", "d": "$x^$", "z": r"$\no$ 分数", "x1": "<i>$a$"}
    frame = FRAME.assign(x1=FRAME["x1"].map({0: "$1_$2", 1: "</svg>"})).rename(columns=names)
    study = nbiv.Study(frame, *names.values()).dichotomized(0.5)
    fit = nbiv.estimate(study, learners=[("_$^$", "glm"), "mean"], repeats=2)
    page = page_of(fit, notice="<u>draft</u>", groups=names["x1"])
    assert not page.tags & {"b", "i", "u"}
    assert page.texts["h1"] == ["Average effect of $x^$ on $cost_$ <b>&"]
    for text in (*names.values(), "$1_$2", "</svg>", "_$^$"):
        assert text in "\n".join(page.plots)
    for analysis, plot in [
        (nbiv.counterfactual, report.plot_counterfactual),
        (nbiv.benchmark, report.plot_benchmark),
    ]:
        assert names["y"] in svg_text(render(plot(analysis(study, "glm", repeats=1)), "svg"))


def test_a_baseline_has_only_its_own_sections(page_of):
    page = page_of(nbiv.estimate(STUDY, "crude"))
    assert page.texts["h2"] == [
        "Estimates",
        "Assumptions",
        "Checks",
        "Methods",
        "Data",
        "Settings and versions",
    ]


def test_warnings_and_omissions_are_on_the_page(page_of):
    frame = FRAME.assign(z=FRAME["z"].to_numpy()[::-1], rare=np.arange(len(FRAME)) < 4)
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", "z"), learners="glm", repeats=1)
    items = "\n".join(page_of(fit, groups=["rare"]).texts["li"])
    assert "The instrument is weak" in items
    assert "rare is left out" in items


def test_only_the_headline_estimates_warnings_lead_the_page(tmp_path):
    frame = FRAME.assign(z=np.digitize(FRAME["z"], [-1, 0, 1]).astype(str))
    frame["site"] = frame.index % 11  # so few clusters that the estimate has a warning of its own
    study = nbiv.Study(frame, "y", "d", "z", "x4", categorical="z", cluster="site")
    result = nbiv.compare(study, "glm", repeats=1)
    report.write_report(result, tmp_path / "page.html")
    lead, rest = (tmp_path / "page.html").read_text("utf-8").split("<section>", 1)
    assert "dichotomized is left out" in rest
    assert "only 11 clusters" in lead
    assert lead.count("Warning:") == len(result.fits["rm"].warnings) < len(result.warnings)


def test_further_results_get_their_sections(page_of):
    frame = FRAME.assign(z2=FRAME["z"] ** 3)
    fit = nbiv.estimate(nbiv.Study(frame, "y", "d", ["z", "z2"], "x4"), "2sls")
    checks = [
        fit.leave_one_out(),
        fit.sensitivity(rms=0.0123),
        fit.sensitivity(rms=0.0456),
        nbiv.falsify(fit.study, "x2", "2sls"),
    ]
    page = page_of(fit, further=checks)
    assert {"z2", "x2", "-0.0123", "-0.0456"} <= set(page.texts["th"])
    with pytest.raises(nbiv.InputError, match="Expected a result of nbiv, not a Study"):
        page_of(fit, further=[fit.study])


def test_a_refused_analysis_does_not_cost_the_page(fit, page_of, monkeypatch):
    def refuse(*_):
        raise nbiv.InputError("No steps.")

    monkeypatch.setattr(nbiv.Fit, "decomposition", refuse)
    page = page_of(fit)
    assert any("No steps." in item for item in page.texts["li"])
    assert "Stack weights" in page.texts["h2"]


def test_the_reduced_form_curve_shows_each_levels_mean():
    frame = FRAME.assign(z=FRAME["z"].round().clip(-1, 1))
    ax = report.plot_reduced_form(nbiv.Study(frame, "y", "d", "z")).axes[0]
    np.testing.assert_allclose(
        ax.lines[0].get_ydata().astype(float), frame.groupby("z")["y"].mean()
    )


def test_bad_arguments_leave_an_earlier_page(fit, tmp_path):
    path = tmp_path / "page.html"
    path.write_text("earlier")
    with pytest.raises(nbiv.InputError, match="Unknown column 'sex'"):
        report.write_report(fit, path, groups=["sex"])
    with pytest.raises(nbiv.InputError, match="not a dict"):
        report.write_report({"rm": fit}, path)
    assert path.read_text() == "earlier"


def test_first_stage_shares_match_a_regression_on_indicators():
    rows = np.arange(len(FRAME))
    frame = FRAME.assign(w=1 + rows % 3, site=rows % 40)
    study = nbiv.Study(frame, "y", "d", "z", ["x1", "x4"], weights="w", cluster="site")
    bins = np.digitize(frame["z"], [-1, 0, 1])
    design = np.hstack([np.eye(4)[bins], study.x - np.average(study.x, 0, study.w)])
    options = {"groups": study.clusters, "use_correction": False}
    expected = sm.WLS(study.d, design, study.w).fit(cov_type="cluster", cov_kwds=options)
    np.testing.assert_allclose(
        adjusted_means(study, bins, study.d),
        [expected.params[:4], expected.bse[:4] * np.sqrt(40 / 39)],
    )


@pytest.mark.parametrize(
    "instrument",
    [
        FRAME["z"].round().clip(-1, 1),
        FRAME["z"] > 0,
        pd.cut(FRAME["z"], [-9, -1, 0, 9], labels=["low", "mid", "high"]),
    ],
)
def test_first_stage_levels_show_their_own_shares(instrument):
    frame = FRAME.assign(z=instrument)
    ax = report.plot_first_stage(nbiv.Study(frame, "y", "d", "z")).axes[0]
    shares = frame.groupby("z", observed=True)["d"].mean()
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), shares)


def test_first_stage_bins_survive_heavy_ties():
    frame = FRAME.assign(z=FRAME["z"].clip(upper=FRAME["z"].quantile(0.05)))
    ax = report.plot_first_stage(nbiv.Study(frame, "y", "d", "z")).axes[0]
    assert len(ax.lines[0].get_xdata()) == 2


def test_plots_draw_the_results_own_numbers(fit):
    def dots(figure):
        return [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_marker() == "o"]

    figure = Figure()
    assert report.plot_estimates(fit, figure.subplots()) is figure
    assert dots(figure) == [fit.estimate]
    groups = fit.by_group("x1").table["estimate"]
    assert dots(report.plot_groups(fit, "x1")) == [fit.estimate, *groups]
    assert list(report.plot_repeats(fit).axes[0].lines[0].get_ydata()) == list(fit.estimates)
    ax = report.plot_stack_weights(fit).axes[0]
    weights = fit.stack_weights.query("learner == 'glm'").groupby("nuisance")["weight"].mean()
    expected = [weights[label.get_text()] for label in ax.get_yticklabels()]
    assert [bar.get_width() for bar in ax.containers[0]] == pytest.approx(expected)


def test_a_wild_interval_gets_arrows_and_not_the_axis():
    ax = Figure().subplots()
    rows = [(0.2, 0.05, (0.1, 0.3)), (0.3, 0.1, (0.1, 0.5)), (912.0, 2500.0, (-3988.0, 5812.0))]
    forest(ax, [Row("a", nbiv.Estimate(*row)) for row in rows])
    assert ax.get_xlim()[1] < 1
    assert {"<", ">"} <= {line.get_marker() for line in ax.lines}
    assert ax.texts[-1].get_text() == "900 (-4,000 to 5,800)"
