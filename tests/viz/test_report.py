import base64
import io
import json
import re
from html.parser import HTMLParser

import flows_to_show as flows
import numpy as np
import pytest
from PIL import Image

import petscflow as pf
from petscflow.cli import main


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self._place = [], {}, None
        self.feed(path.read_text(encoding="utf-8"))
        self.data = json.loads(self.texts["data"], parse_constant=pytest.fail)  # browsers refuse NaN

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._place = dict(attributes).get("id", tag)

    def handle_data(self, text):
        self.texts.setdefault(self._place, text)


def points(path):
    return np.array(re.findall(r"-?\d+", path), dtype=float).reshape(-1, 2)


def test_run_has_a_frame_for_each_curve_and_needs_no_other_file(tmp_path):
    run = flows.result("torus")
    page = Page(pf.report(run, tmp_path / "a.html"))
    assert page.data["times"] == run.times.tolist()
    assert page.data["readings"]["energy"] == [None, *run.history["energy"]]
    assert [len(panel["frames"]) for panel in page.data["shapes"]] == [5, 5]
    assert all(
        panel["image"].startswith("data:image/png") for panel in page.data["shapes"] + page.data["plots"]
    )
    assert not any({"src", "href"} & set(attributes) for _, attributes in page.tags)


def test_the_slider_of_an_equilibrium_counts_steps_and_not_time(tmp_path):
    page = Page(pf.report(pf.equilibrium("crystal"), tmp_path / "a.html"))
    assert page.data["key"] == "Newton's step"


def test_curve_lies_where_the_image_has_its_axes(tmp_path):
    panel = Page(pf.report(flows.result("disk"), tmp_path / "a.html")).data["shapes"][0]
    image = Image.open(io.BytesIO(base64.b64decode(panel["image"].partition(",")[2]))).convert("L")
    circle = points(panel["frames"][0][0])[:-1] * image.width / panel["size"][0]
    # The curve has radius ½, so twice as far out is the dark boundary of the disk.
    boundary = (2 * circle - circle.mean(axis=0)).astype(int)
    assert np.asarray(image)[boundary[:, 1], boundary[:, 0]].max() < 175


def test_a_users_text_stays_text(tmp_path):
    text = f"</script></title>{flows.AWKWARD} $script \udcff"
    run = flows.with_summary(flows.broken_at_once(), reason=text, warnings=[text])
    page = Page(pf.report(run, tmp_path / "a.html"))
    tags = [tag for tag, _ in page.tags]
    assert "img" not in tags and tags.count("script") == 2
    assert page.texts["p"] == page.data["warnings"][0] == text[:-1] + "?"


@pytest.mark.slow
def test_ensemble_has_a_row_for_each_member(tmp_path):
    folder = flows.mixed_ensemble(tmp_path)
    assert flows.command_without_petsc("report", folder) == f"report: {folder / 'report.html'}\n"
    page = Page(folder / "report.html")
    columns = {column["name"]: column for column in page.data["table"]}
    statuses = [columns["status"]["texts"][code] for code in columns["status"]["values"]]
    assert statuses == ["finished", "finished", "pending", "invalid", "invalid", "invalid"]
    assert columns["energy"]["values"] == [*pf.load_ensemble(folder).table["energy"][:2], *[None] * 4]
    assert flows.AWKWARD in columns["curve.file"]["texts"][0] and "<" not in page.texts["data"]
    assert list(page.data["thumbnails"]) == ["0", "1"] and len(page.data["times"]) == 5


def test_huge_run_gives_a_small_page(tmp_path):
    path = pf.report(flows.huge(2000, 3000, 10**6), tmp_path / "a.html")
    assert path.stat().st_size < 2e6
    assert Page(path).data["times"][-1] == 1


def test_bad_input(tmp_path, capsys):
    assert main(["report", str(tmp_path / "missing")]) == 2
    assert "does not exist" in capsys.readouterr().err and not (tmp_path / "missing").exists()
    with pytest.raises(pf.InputError, match=r"must end in \.html"):
        pf.report(flows.result("disk"), tmp_path / "summary.json")


def test_a_branch_has_a_shape_and_an_index_for_each_point(tmp_path):
    branch = pf.branch("ring", "flow.pressure", 4, tmp_path, points=3, eigenvalues=2)
    assert main(["report", str(tmp_path)]) == 0
    data = Page(tmp_path / "report.html").data
    assert data["times"] == branch.table["flow.pressure"].tolist()
    assert data["readings"]["index"] == branch.table["index"].tolist()
    assert data["remarks"].index("bifurcation, 2-fold") == branch.special[0]["point"]
    diagram, shape = data["shapes"]
    across = [points(mark)[0, 0] for mark in diagram["cursors"]]
    assert np.corrcoef(across, data["times"])[0, 1] > 0.9999 and len(shape["frames"]) == len(branch)
