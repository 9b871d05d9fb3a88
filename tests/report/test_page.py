import base64
import io
from html.parser import HTMLParser

import matplotlib as mpl
import pandas as pd
import pytest
from matplotlib import pyplot
from PIL import Image

import bayesterm as bt
from bayesterm.report import sections
from bayesterm.report.figures.parameters import parameters_section
from bayesterm.report.figures.ranking import conclusion
from tests.support import with_verdicts

NAME = '<img src=x onerror="a()"> $x^{$'


class Page(HTMLParser):
    """A report's tags with their attributes, and its pieces of text with the tag before each."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)
        self.text = " ".join(text for _, text in self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1][0], data.strip()))

    def within(self, wanted):
        return [text for tag, text in self.texts if tag == wanted]


@pytest.fixture(scope="module")
def page(tmp_path_factory, dns, vasicek, wide):
    path = tmp_path_factory.mktemp("report") / "report.html"
    with mpl.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        bt.write_report({"vasicek": vasicek, NAME: dns, "wide": wide}, path, title="</title> & co")
        assert mpl.rcParams["text.usetex"] and not pyplot.get_fignums()
    return Page(path.read_text(encoding="utf-8"))


def test_findings_come_first_and_then_every_warning_and_note(page, dns, vasicek, wide):
    assert page.within("h3")[:3] == [f"Findings of {NAME}, vasicek", "Findings of wide", "Convergence"]
    assert page.within("p")[0].startswith(f"Do not rely on these figures: the fit {NAME} has not converged.")
    assert f"vasicek. {vasicek.diagnostics.verdict} Do not rely on its figures." in page.within("p")
    assert any("To save memory" in note for note in wide.diagnostics.notes)
    for fit in (dns, vasicek, wide):
        assert all(text in page.text for text in fit.diagnostics.warnings + fit.diagnostics.notes)


def test_every_fit_gets_every_section(page):
    for title in ("Parameters", "Prior against posterior", "Factors", "Fitted against observed", "Errors", "Loadings"):
        assert page.within("h3").count(title) == 3
    assert "It is drawn on 8 of the 24 dates." in page.text


def test_only_fits_to_the_same_data_are_compared(page):
    assert [title for title in page.within("h3") if "Comparison" in title] == [f"Comparison of {NAME}, vasicek"]
    assert "This comparison is no result" in page.text and "predicts best" not in page.text


def test_names_stay_text(page):
    assert page.within("title") == ["</title> & co"] and page.within("h2") == ["Diagnostics", NAME, "vasicek", "wide"]
    assert all(text in page.text for text in ("<script>alert(1)</script>.csv", "kappa[<b>a</b>]", "<i>Unused</i>"))
    assert not {"script", "b", "i"} & {tag for tag, _ in page.tags}
    assert not any("onerror" in attributes for _, attributes in page.tags)


def test_the_file_stands_alone(page):
    places = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    assert all(attributes["href"] in places for _, attributes in page.tags if "href" in attributes)
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) > 20
    for source in sources:
        image = Image.open(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)))
        assert image.convert("RGB").getpixel((0, 0)) == (255, 255, 255) and len(image.getcolors()) > 10


def test_a_parameter_that_the_data_do_not_inform_is_flagged(page):
    assert "The data hardly inform idle:" in page.text


def test_parameters_are_shown_in_their_units(dns):
    cells, summary = Page(parameters_section(dns._subject).body).within("td"), dns.summary()
    for label, scale, unit in (
        ("theta[level]", 100, "%"),
        ("error_sd[3M]", 1e4, "bp"),
        ("kappa[slope]", 1, "per year"),
    ):
        row = cells[cells.index(label) :]
        expected = scale * summary.loc[label, ["median", "lower", "upper"]]
        assert [float(cell) for cell in row[1:4]] == pytest.approx(expected.tolist(), rel=1e-3) and row[4] == unit
    assert cells[:2] == ["decay", "0.7300"] and "Nelson-Siegel decay rate (fixed)" in cells


@pytest.mark.parametrize(("credible", "second"), [(True, "callout good"), (False, "callout bad")])
def test_a_converged_fit_is_warned_against_only_if_not_credible(dns, credible, second, tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "_SECTIONS", [sections.parameters.parameters_section])
    monkeypatch.setattr(sections, "_FINDINGS", [])
    fit = bt.Fit(dns.idata, dns.model)
    fit.diagnostics = with_verdicts(dns.diagnostics, credible=credible)
    fit.report(tmp_path / "a.html")
    page = Page((tmp_path / "a.html").read_text(encoding="utf-8"))
    callouts = [a["class"] for _, a in page.tags if "callout" in a.get("class", "")]
    assert callouts == [second, "callout good", second, *["callout warning"] * (not credible)]


def test_a_failure_leaves_the_old_report(dns, tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "_SECTIONS", [lambda subject: subject.missing])
    (tmp_path / "a.html").write_text("old")
    with pytest.raises(AttributeError):
        dns.report(tmp_path / "a.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with pytest.raises(bt.SettingError, match="fits by name"):
        bt.write_report([dns], tmp_path / "a.html")


@pytest.mark.parametrize(("lead", "error", "clear"), [(50, 10, True), (50, 30, False), (3, 0.1, False)])
def test_a_winner_needs_a_large_and_certain_lead(lead, error, clear):
    ranked = pd.DataFrame({"elpd_diff": [0, -lead], "dse": [0, error]}, ["a", "b"])
    assert conclusion(ranked).startswith("a predicts best" if clear else "The data do not choose")
